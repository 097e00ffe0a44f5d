import { fileNameOf, toTheme, type Theme } from '../rules.js';
import { announce, element, formatSize, reasonOf } from './dom.js';
import { showPreview } from './preview.js';

const form = element('form', HTMLFormElement);

function typed(): Theme {
  const valueOf = (id: string) => element(id, HTMLInputElement).value;
  return { name: valueOf('name'), version: valueOf('version'), colour: valueOf('colour') };
}

async function make(): Promise<void> {
  const theme = toTheme(typed());
  announce('busy', 'Sealing');
  const response = await fetch(`/package?${new URLSearchParams({ ...theme }).toString()}`);
  if (!response.ok) throw new Error(await response.text());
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

form.addEventListener('input', () => showPreview(typed()));
form.addEventListener('submit', (event) => {
  event.preventDefault();
  make().catch((error: unknown) => announce('bad', 'Not made', reasonOf(error)));
});
showPreview(typed());
