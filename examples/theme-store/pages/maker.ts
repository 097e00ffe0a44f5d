import { fileNameOf, toTheme, type Theme } from '../rules.js';
import { announce, element, formatSize, get, ignoreSecondClicks, reasonOf } from './dom.js';
import { showPreview } from './preview.js';

const form = element('form', HTMLFormElement);
let making: Promise<void> | undefined;

function typed(): Theme {
  const valueOf = (id: string) => element(id, HTMLInputElement).value;
  return { name: valueOf('name'), version: valueOf('version'), colour: valueOf('colour') };
}

async function make(): Promise<void> {
  const theme = toTheme(typed());
  announce('busy', 'Sealing');
  const response = await get(`/package?${new URLSearchParams(theme).toString()}`);
  const sealed = await response.blob();

  const link = document.createElement('a');
  link.href = URL.createObjectURL(sealed);
  link.download = fileNameOf(theme);
  link.click();
  // Some browsers start the download only later.
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  const size = formatSize(sealed.size);
  announce('good', 'Sealed and signed', `Take ${link.download} (${size}) to the receiver.`);
}

form.addEventListener('submit', (event) => {
  event.preventDefault();
  making ??= make()
    .catch((error: unknown) => announce('bad', 'Not made', reasonOf(error)))
    .finally(() => (making = undefined));
});
form.addEventListener('input', () => showPreview(typed()));
// After "Back" a browser fills the form in again: later than this script runs, and with no 'input'.
window.addEventListener('pageshow', () => showPreview(typed()));
ignoreSecondClicks();
