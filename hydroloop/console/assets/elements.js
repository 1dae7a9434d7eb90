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

/** A day and a time, or the time alone if it falls on the same day as `beside`. */
function clockText(seconds, beside = null) {
  const day = (moment) => Math.floor(moment / 86400) + 1;
  const time = new Date(seconds * 1000).toISOString().slice(11, 16);
  return beside !== null && day(beside) === day(seconds) ? time : `Day ${day(seconds)}, ${time}`;
}

function durationText(seconds) {
  if (seconds < 60) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  return [minutes >= 60 && `${Math.floor(minutes / 60)} h`, minutes % 60 && `${minutes % 60} min`].filter(Boolean).join(" ");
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
