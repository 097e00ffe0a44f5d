// The receiver's page, drawn from its state.
import type { Header } from 'sealpack/web';
import type { Installed, Label } from '../rules.js';
import { announce, element, formatSize, setText, type Tone } from './dom.js';
import { showPreview } from './preview.js';

/** A file whose header has passed the page's checks. */
export interface Choice {
  readonly file: File;
  readonly header: Header<Label>;
}

export interface State {
  readonly step: Step;
  readonly detail: string;
  readonly choice?: Choice;
  /** How much of the file has been sent, from 0 to 1, once its upload has begun. */
  readonly sent?: number;
}

/** Each step's message, and its main button. "Cancel" comes with that button. */
const STEPS = {
  checking: { tone: 'busy', title: 'Checking' },
  unchecked: { tone: 'bad', title: 'Not checked' },
  refusedHere: { tone: 'bad', title: 'Refused here, with nothing sent' },
  ready: { tone: 'plain', title: 'Ready to install', button: 'Install' },
  sending: { tone: 'busy', title: 'Uploading', button: 'Pause' },
  retrying: { tone: 'warning', title: 'Interrupted, trying again', button: 'Pause' },
  paused: { tone: 'paused', title: 'Paused', button: 'Resume' },
  failed: { tone: 'bad', title: 'Upload failed', button: 'Resume' },
  // No button: from here the server goes on, whatever this page does.
  installing: { tone: 'busy', title: 'Installing' },
  installed: { tone: 'good', title: 'Installed' },
  replayed: { tone: 'plain', title: 'Installed earlier', button: 'Install again' },
  refused: { tone: 'bad', title: 'Refused by the server' },
  cancelling: { tone: 'busy', title: 'Cancelling' },
  cancelled: { tone: 'plain', title: 'Cancelled' },
  ended: { tone: 'plain', title: 'Nothing left to cancel' },
  uncancelled: { tone: 'bad', title: 'Stopped, but not cancelled', button: 'Resume' },
} as const;
type Step = keyof typeof STEPS;

export function render({ step, detail, choice, sent }: State): void {
  const { tone, title, button }: { tone: Tone; title: string; button?: string } = STEPS[step];
  element('facts', HTMLElement).hidden = !choice;
  if (choice) {
    const { metadata, signer } = choice.header;
    setText('fact-name', metadata.name);
    setText('fact-version', metadata.version);
    setText('fact-size', formatSize(choice.file.size));
    setText('fact-signer', signer?.keyId ?? '');
  }

  element('transfer', HTMLElement).hidden = sent === undefined;
  element('progress', HTMLProgressElement).value = sent ?? 0;
  setText('percent', `${Math.floor((sent ?? 0) * 100)}%`);

  const buttons = element('buttons', HTMLElement);
  if (!button && buttons.contains(document.activeElement)) {
    element('file', HTMLElement).focus({ preventScroll: true });
  }
  buttons.hidden = !button;
  setText('go', button ?? '');
  announce(tone, title, detail);
}

/** Apart from the state, because a slip of the hand must not stop an upload. */
export function renderWrongDrop(reason: string): void {
  setText('wrong-drop', reason);
  if (reason) element('wrong-drop', HTMLElement).scrollIntoView({ block: 'nearest' });
}

export function renderInstalled(theme: Installed | null): void {
  showPreview(theme);
  const { files = [] } = theme ?? {};
  const more = files.length > 5 ? ` and ${files.length - 5} more` : '';
  setText('files', theme ? `Unpacked: ${files.slice(0, 5).join(', ')}${more}` : '');
}
