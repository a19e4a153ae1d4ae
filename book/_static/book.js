// What book.css cannot do by itself.
addEventListener("load", async () => {
  for (const image of document.querySelectorAll(".cell_output figure img")) {
    if (image.style.width.endsWith("px")) image.style.setProperty("--drawn-width", image.style.width);
  }

  // Inline maths cannot wrap, so a formula wider than its paragraph gets a line that scrolls.
  await window.MathJax?.startup?.promise;
  const observer = new ResizeObserver((entries) => {
    for (const { target } of entries) {
      for (const formula of target.querySelectorAll("span.math mjx-math")) {
        formula.closest("span.math").classList.toggle("too-wide", formula.offsetWidth > target.clientWidth);
      }
    }
  });
  for (const math of document.querySelectorAll("article span.math")) {
    const block = math.closest("p, li, dd, h1, h2, h3");
    if (block && !block.closest("table")) observer.observe(block);
  }

  const marker = new ResizeObserver((entries) => {
    for (const { target } of entries) {
      const widths = [...target.querySelectorAll("mjx-math, img")].map((content) => content.offsetWidth);
      target.classList.toggle("continues", Math.max(...widths) > target.offsetWidth + 2);
    }
  });
  const scrollers = "div.math mjx-container, span.math, .cell_output figure > a, .frame-slider .frames";
  for (const scroller of document.querySelectorAll(scrollers)) marker.observe(scroller);
});

// A link to a notebook would only show its JSON. The script beside the notebook calls saveNotebook.
addEventListener("DOMContentLoaded", () => {
  for (const link of document.querySelectorAll(".btn-download-notebook-button, .downloads a[download]")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      document.head.append(Object.assign(document.createElement("script"), { src: `${link.href}.js` }));
    });
  }
});

function saveNotebook(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/x-ipynb+json" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

// The dark theme's pale text could not be read on paper.
addEventListener("beforeprint", () => {
  const { dataset } = document.documentElement;
  const theme = dataset.theme;
  dataset.theme = "light";
  addEventListener("afterprint", () => (dataset.theme = theme), { once: true });
});
