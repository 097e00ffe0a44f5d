import { SealpackError, upload, type Header } from 'sealpack/web';
import { headerRules, toLabel, type Installed } from '../rules.js';
import { announce, element, formatSize, reasonOf, setText } from './dom.js';
import { watchForFiles } from './drop-zone.js';
import { showPreview } from './preview.js';

/** Filled in when the server bundles this script. */
declare const MAKER_PUBLIC_KEY: string;

const input = element('file', HTMLInputElement);
const facts = element('facts', HTMLElement);
const transfer = element('transfer', HTMLElement);
const progress = element('progress', HTMLProgressElement);
const cancel = element('cancel', HTMLButtonElement);
let latest: AbortController | undefined;

async function install(file: File): Promise<void> {
  latest?.abort();
  const attempt = (latest = new AbortController());
  facts.hidden = transfer.hidden = true;
  announce('busy', 'Checking', file.name);
  try {
    const { response } = await upload(file, '/theme', {
      ...headerRules,
      signedBy: MAKER_PUBLIC_KEY,
      signal: attempt.signal,
      onHeader: (header) => showHeader(header, file),
      onProgress: ({ bytes }) => showProgress(bytes / file.size),
    });
    const theme = (await response.json()) as Installed;
    if (attempt !== latest) return;
    showInstalled(theme);
    announce('good', 'Installed', `${theme.name} ${theme.version} is now the store's theme.`);
  } catch (error) {
    if (attempt !== latest) return;
    if (attempt.signal.aborted) announce('plain', 'Cancelled', 'The upload was stopped.');
    else announce('bad', verdictOf(error), reasonOf(error));
    transfer.hidden = true;
  }
  if (document.activeElement === cancel) input.focus();
  cancel.hidden = true;
}

function verdictOf(error: unknown): string {
  if (!(error instanceof SealpackError) || error.code === 'ERR_SEALPACK_UPLOAD_FAILED') {
    return 'Upload failed';
  }
  return error.status === undefined ? 'Refused here, with nothing sent' : 'Refused by the server';
}

function showHeader({ metadata, signer }: Header, file: File): void {
  const { name, version } = toLabel(metadata);
  setText('fact-name', name);
  setText('fact-version', version);
  setText('fact-size', formatSize(file.size));
  setText('fact-signer', signer?.keyId ?? '');
  showProgress(0);
  facts.hidden = transfer.hidden = cancel.hidden = false;
  announce('busy', 'Uploading', `${name} ${version} is signed by the maker.`);
}

function showProgress(share: number): void {
  progress.value = share;
  setText('percent', `${Math.floor(share * 100)}%`);
}

function showInstalled(theme: Installed): void {
  showPreview(theme);
  setText('files', `Unpacked: ${theme.files.join(', ')}`);
}

watchForFiles(input, (file) => void install(file));
cancel.addEventListener('click', () => latest?.abort());

const installed = (await (await fetch('/theme')).json()) as Installed | null;
if (installed) showInstalled(installed);
