format: jb-book
root: book/index
parts:
  - caption: Chapters
    numbered: 1
    chapters:
      - glob: book/[0-9][0-9]-*
  - caption: Reference
    chapters:
      - glob: book/reference/*
