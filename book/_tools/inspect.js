// Evaluated in a loaded page, at the narrowest width that it must fit. Returns one line for each fault.
() => {
  const problems = [];
  const all = (selector) => [...document.querySelectorAll(selector)];
  const excerpt = (text) => text.trim().replace(/\s+/g, " ").slice(0, 80);

  for (const error of all("mjx-merror")) {
    problems.push(`raw TeX: ${error.getAttribute("data-mjx-error")}`);
  }
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const { data, parentElement } = texts.currentNode;
    if (parentElement.closest("script, style, pre, code, textarea, mjx-container")) continue;
    if (/\\[a-zA-Z]{2,}|\\[([]|\$\$|\$[^$\s]([^$]*[^$\s])?\$|[_^]\{/.test(data)) {
      problems.push(`raw TeX: ${excerpt(data)}`);
    }
    if (/\{(eval|ref|numref|eq|prf:\w+|cite(:\w+)?)\}|^:::/m.test(data)) {
      problems.push(`raw MyST: ${excerpt(data)}`);
    }
  }

  for (const image of document.images) {
    if (!image.naturalWidth) problems.push(`broken image: ${excerpt(image.getAttribute("src") ?? "")}`);
  }

  const widgets = all("script[type*='jupyter.widget'], .jupyter-widgets, .widget-subarea");
  const controls = all(".cell_output :is(input, select, textarea)").filter((c) => !c.closest(".frame-slider"));
  for (const dead of [...widgets, ...controls]) problems.push(`dead widget: ${excerpt(dead.outerHTML)}`);

  // Content may be wider than the screen only inside something that scrolls. The theme clips the rest.
  const width = document.documentElement.clientWidth;
  const scrolls = (element) =>
    element.tagName !== "ARTICLE" &&
    element !== document.body &&
    (["auto", "scroll"].includes(getComputedStyle(element).overflowX) || scrolls(element.parentElement));
  const cutOff = all("article *").find(
    (element) =>
      element.getBoundingClientRect().right > width + 1 &&
      element.checkVisibility({ visibilityProperty: true, opacityProperty: true }) &&
      !element.closest("mjx-assistive-mml, mjx-stretchy-h") &&
      !scrolls(element.parentElement),
  );
  if (cutOff) {
    problems.push(`overflow: <${cutOff.localName}> ${excerpt((cutOff.closest("p, div") ?? cutOff).textContent)}`);
  } else if (document.documentElement.scrollWidth > width + 1) {
    problems.push(`overflow: the page is ${document.documentElement.scrollWidth} px wide, with room for ${width}`);
  }
  return problems;
}
