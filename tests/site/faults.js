// List what is wrong with the page in the browser, with everything on it unfolded.
async () => {
  const article = document.querySelector("article.bd-article");
  const all = (selector) => [...article.querySelectorAll(selector)];
  const faults = [];
  const report = (kind, text) => faults.push(`${kind}: ${text.trim().slice(0, 100)}`);
  all("details").forEach((node) => (node.open = true));
  all(".toggle-hidden").forEach((node) => node.classList.remove("toggle-hidden"));

  // MathJax does not call an unknown command an error: it sets it in red.
  for (const node of all("mjx-merror, mjx-assistive-mml mtext[mathcolor=red]"))
    report("bad formula", node.textContent);
  for (const node of all(".math"))
    if (!node.querySelector("mjx-container")) report("raw formula", node.textContent);
  const texts = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const { data, parentElement } = texts.currentNode;
    const tex = /\$\$|\$[^\s$]([^$]*[^\s$])?\$(?!\d)|\\[a-zA-Z]{2,}|\\[([]/;
    if (tex.test(data) && !parentElement.closest("pre, code, script, style, .math, mjx-container"))
      report("raw formula", data);
  }

  for (const image of all("img"))
    await image.decode().catch(() => report("broken image", image.src));

  // A table, a formula or code may be wider than the screen only inside a box that scrolls.
  const edge = document.documentElement.clientWidth + 1;
  const measure = (node) => {
    const box = node.getBoundingClientRect();
    if (node.matches("mjx-assistive-mml")) return;
    if (box.width && (box.right > edge || box.left < -1))
      return report("too wide", `<${node.localName}> ${node.textContent}`);
    if (!/auto|scroll/.test(getComputedStyle(node).overflowX)) [...node.children].forEach(measure);
  };
  const before = faults.length;
  [...article.children].forEach(measure);
  if (faults.length === before)
    for (const node of [document.documentElement, article.parentElement])
      if (node.scrollWidth > node.clientWidth + 1) report("too wide", "the page scrolls sideways");
  return faults;
};
