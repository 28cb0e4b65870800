/** @import { Counts } from '../index' */

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
let refreshSeconds = 2;
let shown = '';

/**
 * `append` keeps a text as text, so no name can become markup.
 * @param {string} tag @param {(Node | string)[]} children
 */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** @param {Counts['sessions'][number]} session */
function card({ name, status, pushName, received, sent }) {
  /** @param {string} label @param {number} count */
  const figure = (label, count) => element('div', element('dt', label), element('dd', count.toLocaleString()));
  const about = [status.replace('_', ' '), pushName].filter(Boolean).join(' · ');
  const figures = element('dl', figure('Received', received), figure('Sent', sent));
  const section = element('section', element('h2', name), element('p', about), figures);
  section.classList.toggle('ready', status === 'ready');
  return section;
}

/** @param {Counts} report */
function show(report) {
  refreshSeconds = report.refreshSeconds;
  document.title = byId('title').textContent = report.title || 'Pulse';
  byId('reset').hidden = !report.canReset;
  const cards = report.sessions.map(card);
  byId('sessions').replaceChildren(...(cards.length ? cards : [element('p', 'There are no sessions to show.')]));
  say(`Live, as seen by ${report.viewer}`, false);
}

/** @param {string} text @param {boolean} isFailing */
function say(text, isFailing) {
  byId('state').textContent = text;
  byId('state').classList.toggle('failing', isFailing);
}

/** @param {string} method @param {string} path */
async function load(method, path) {
  try {
    const response = await fetch(path, { method, signal: AbortSignal.timeout(10_000) });
    const text = await response.text();
    if (!response.ok) throw new Error(`the gateway answered ${response.status}`);
    // Drawing the same again would drop what the viewer has selected.
    if (text !== shown) show(JSON.parse(text));
    shown = text;
  } catch (error) {
    shown = '';
    say(`Not up to date: ${error instanceof Error ? error.message : error}`, true);
  }
}

async function poll() {
  if (!document.hidden) await load('GET', 'data');
  setTimeout(poll, refreshSeconds * 1000);
}

byId('reset').addEventListener('click', () => load('POST', 'reset'));
poll();
