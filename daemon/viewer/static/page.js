// What the pages share. Text from the server is only ever set as text, never as HTML.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export async function ask(route, query = {}) {
  const answer = await fetch(`api/${route}?${new URLSearchParams(query)}`);
  const body = await answer.json();
  if (!answer.ok) throw new Error(body.error);
  return body;
}

export function say(text) {
  Object.assign($("message"), { textContent: text, hidden: !text });
}

export function showList(id, lines) {
  $(id).replaceChildren(...lines.map((line) => element("li", {}, line)));
}

// The options are left alone while they are the same, or an open list would close under the pointer.
export function offer(id, values, label, chosen) {
  if (String(values) !== String([...$(id).options].map((option) => option.value))) {
    $(id).replaceChildren(...values.map((value) => new Option(label(value), value)));
  }
  $(id).value = chosen;
}
