import { SealpackError, upload, type Header } from 'sealpack/web';
import { headerRules, toLabel, type Installed, type Theme } from '../rules.js';
import { announce, element, formatSize, reasonOf, setText } from './dom.js';
import { watchForFiles } from './drop-zone.js';
import { showPreview } from './preview.js';

/** Filled in when the server bundles this script. */
declare const MAKER_PUBLIC_KEY: string;

const input = element('file', HTMLInputElement);
const facts = element('facts', HTMLElement);
const transfer = element('transfer', HTMLElement);
const progress = element('progress', HTMLProgressElement);
const buttons = element('buttons', HTMLElement);
const pause = element('pause', HTMLButtonElement);

let chosen: File | undefined;
/** Stops the upload that is under way, if one is. */
let running: AbortController | undefined;

function choose(file: File): void {
  stop();
  chosen = file;
  facts.hidden = transfer.hidden = true;
  showProgress(0);
  announce('busy', 'Checking', file.name);
  void send(file);
}

/** Starts or resumes: `upload` goes on wherever an earlier call left this file, on any visit. */
async function send(file: File): Promise<void> {
  const { signal } = (running = new AbortController());
  pause.textContent = 'Pause';
  try {
    const { response } = await upload(file, '/uploads', {
      ...headerRules,
      signedBy: MAKER_PUBLIC_KEY,
      signal,
      onHeader: (header) => showHeader(header, file),
      onProgress({ bytes }) {
        showProgress(bytes / file.size);
        if (bytes < file.size) return;
        // From here the server goes on, whatever this page does.
        hideButtons();
        announce('busy', 'Installing', 'The server verifies the theme and unpacks it.');
      },
    });
    const { name, version } = (await response.json()) as Theme;
    await showInstalled();
    signal.throwIfAborted();
    announce('good', 'Installed', `${name} ${version} is now the store's theme.`);
  } catch (error) {
    // Whatever has stopped the upload has also said so.
    if (!signal.aborted) showFailure(error);
  }
}

function stop(): void {
  running?.abort();
  running = undefined;
  pause.textContent = 'Resume';
}

function pauseOrResume(): void {
  if (running) {
    stop();
    announce('paused', 'Paused', 'Resume now, or choose this file again on a later visit.');
  } else if (chosen) {
    void send(chosen);
  }
}

function cancel(): void {
  stop();
  hideButtons();
  transfer.hidden = true;
  announce('plain', 'Cancelled', 'The upload was stopped.');
}

function showFailure(error: unknown): void {
  stop();
  if (!(error instanceof SealpackError) || error.code === 'ERR_SEALPACK_UPLOAD_FAILED') {
    // The server keeps what has arrived, so "Resume" is worth a try.
    buttons.hidden = false;
    announce('bad', 'Upload failed', reasonOf(error));
    return;
  }
  hideButtons();
  transfer.hidden = true;
  const isLocal = error.status === undefined;
  announce(
    'bad',
    isLocal ? 'Refused here, with nothing sent' : 'Refused by the server',
    error.message,
  );
}

function hideButtons(): void {
  if (buttons.contains(document.activeElement)) input.focus();
  buttons.hidden = true;
}

function showHeader({ metadata, signer }: Header, file: File): void {
  const { name, version } = toLabel(metadata);
  setText('fact-name', name);
  setText('fact-version', version);
  setText('fact-size', formatSize(file.size));
  setText('fact-signer', signer?.keyId ?? '');
  facts.hidden = transfer.hidden = buttons.hidden = false;
  announce('busy', 'Uploading', `${name} ${version} is signed by the maker.`);
}

function showProgress(share: number): void {
  progress.value = share;
  setText('percent', `${Math.floor(share * 100)}%`);
}

async function showInstalled(): Promise<void> {
  const theme = (await (await fetch('/theme')).json()) as Installed | null;
  if (!theme) return;
  showPreview(theme);
  const more = theme.files.length > 5 ? ` and ${theme.files.length - 5} more` : '';
  setText('files', `Unpacked: ${theme.files.slice(0, 5).join(', ')}${more}`);
}

watchForFiles(input, choose);
pause.addEventListener('click', pauseOrResume);
element('cancel', HTMLButtonElement).addEventListener('click', cancel);
await showInstalled();
