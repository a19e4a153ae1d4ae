// A line may break after a formula, which would strand the comma or full stop that follows it.
document.addEventListener("DOMContentLoaded", () => {
  for (const formula of document.querySelectorAll("span.math")) {
    const text = formula.nextSibling;
    const marks = text?.nodeType === Node.TEXT_NODE && text.data.match(/^[.,;:)]+/);
    if (!marks) continue;
    const together = document.createElement("span");
    together.style.whiteSpace = "nowrap";
    text.splitText(marks[0].length);
    formula.before(together);
    together.append(formula, text);
  }
});
