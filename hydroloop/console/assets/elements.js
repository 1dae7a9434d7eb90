// Small helpers for the page. Text only ever enters it as text.
const $ = (selector) => document.querySelector(selector);

function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

/** Leaves the page alone when nothing has changed, so that a selection or a click survives. */
function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function clockText(seconds) {
  const time = new Date(seconds * 1000).toISOString().slice(11, 16);
  return `Day ${Math.floor(seconds / 86400) + 1}, ${time}`;
}

/** Sends an operator's action, and shows the answer at the foot of its card. */
async function act(card, action, body, success = "") {
  let failure;
  try {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
    failure = (await (await fetch(`api/${action}`, request)).json()).error;
  } catch {
    failure = "The console did not answer. Check whether this took effect before you try again.";
  }
  const reply = card.querySelector(".reply");
  reply.textContent = failure ?? success;
  reply.classList.toggle("failed", Boolean(failure));
  return !failure;
}
