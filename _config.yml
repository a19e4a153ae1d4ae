title: Robust Adaptive Control by System Level Synthesis
author: the slsbook project
copyright: ""

repository:
  # The address that git clones, once there is one. See book/reference/publishing.md.
  url: ""

only_build_toc_files: false
exclude_patterns: [".*", build, dist, figures, notebooks, slsbook, tests, "*.egg-info", README.md, book/_tools, book/homework, book/slides]

execute:
  # book/_tools/extension.py executes the chapters, several at a time, and keeps its own cache.
  execute_notebooks: "off"
  stderr_output: warn

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/references.bib]

latex:
  use_jupyterbook_latex: false

sphinx:
  local_extensions:
    book._tools.extension: .
  config:
    # Jupyter Book's own list, less thebe and intersphinx, which call on remote services.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.autosummary
      - sphinx.ext.napoleon
      - sphinx_proof
      - sphinx_exercise
      - book._tools.extension
    nitpicky: true
    include_patterns: ["book/**"]
    nb_custom_formats:
      .md: [book._tools.extension.read_page, {}, false]
    nb_merge_streams: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    togglebutton_open_on_print: false
    myst_heading_anchors: 3
    math_numfig: true
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    default_role: literal
    autosummary_generate: false
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_google_docstring: false
    napoleon_use_rtype: false
    napoleon_use_ivar: true
    mathjax_path: mathjax/tex-chtml.js
    mathjax3_config:
      # An unknown macro becomes an error that the browser test sees, not just red text.
      tex: {packages: {"[-]": [noundefined]}}
      options: {enableMenu: false}
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js, formulas.js]
    html_show_copyright: false
    # Summaries are fetched, which a browser forbids for pages on disk.
    html_show_search_summary: false
    exercise_style: solution_follow_exercise
    html_context: {default_mode: auto}
    html_theme_options:
      search_bar_text: Search this book
      navbar_persistent: []
      home_page_in_toc: true
      use_fullscreen_button: false
      navigation_with_keys: false
