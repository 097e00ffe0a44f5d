// The receiver's page: one state, and the four things that a person can do to it.
//
//   checking ─▶ ready ─▶ sending ─▶ installing ─▶ installed, replayed or refused
//                         ▲   ▼
//               retrying, paused or failed ─▶ cancelling ─▶ cancelled
import { discardUpload, readHeader, SealpackError, upload, type UploadStatus } from 'sealpack/web';
import { headerRules, type Installed } from '../rules.js';
import { element, get, ignoreSecondClicks, reasonOf } from './dom.js';
import { watchForFiles } from './drop-zone.js';
import {
  render,
  renderInstalled,
  renderWrongDrop,
  type Choice,
  type State,
} from './receiver-view.js';

const GATE = '/uploads';

let state: State | undefined;
/** Each action aborts the one before it, which from then on cannot change the state. */
let action = new AbortController();
/** The last file to be sent. The server may hold a part of it. */
let begun: Choice | undefined;
/** Settles when the server has heard of the last "Cancel". */
let cancelling: Promise<unknown> | undefined;

function begin(first: State) {
  action.abort();
  const { signal } = (action = new AbortController());
  function update(changes: Partial<State>): void {
    if (!signal.aborted) render((state = { ...(state ?? first), ...changes }));
  }
  renderWrongDrop('');
  render((state = first));
  return { signal, update };
}

async function choose(file: File): Promise<void> {
  const { update } = begin({ step: 'checking', detail: file.name });
  void showInstalled();
  try {
    // Asked for each file: the server's keys may have changed since this page was loaded.
    const signedBy = await (await get('/maker.pub')).text();
    const header = await readHeader(file, { ...headerRules, signedBy });
    const detail = 'The maker signed it. Nothing has been sent yet.';
    update({ step: 'ready', detail, choice: { file, header } });
  } catch (error) {
    update({ step: isRefusal(error) ? 'refusedHere' : 'unchecked', detail: reasonOf(error) });
  }
}

/** Starts or resumes: `upload` goes on wherever an earlier call left this file, on any visit. */
async function send(choice: Choice): Promise<void> {
  const { file, header } = choice;
  const title = titleOf(choice);
  const { signal, update } = begin({
    step: 'sending',
    detail: title,
    choice,
    sent: state?.sent ?? 0,
  });
  // The last bytes of another theme may still be on their way, and must not land after this one.
  if (begun && begun.header.id !== header.id) discardUpload(begun.file, GATE).catch(() => false);
  begun = choice;
  const phases = new Set<UploadStatus['phase']>();
  try {
    await cancelling;
    const { response, replayed } = await upload(file, GATE, {
      signal,
      onStatus(status) {
        phases.add(status.phase);
        update(stepOf(status, title));
      },
      onProgress: ({ bytes }) => update({ sent: bytes / file.size }),
    });
    if (replayed) {
      const detail = `An earlier upload installed ${title}. Another theme may have replaced it since.`;
      update({ step: 'replayed', detail, sent: undefined });
    } else {
      update({ step: 'installed', detail: `${title} was installed.` });
    }
    // An answer that had to be asked for again may be older than another visitor's theme.
    void showInstalled(replayed || phases.has('retrying') ? undefined : response);
  } catch (error) {
    const detail = reasonOf(error);
    if (!isRefusal(error)) update({ step: 'failed', detail });
    else update({ step: error.status ? 'refused' : 'refusedHere', detail, sent: undefined });
  }
}

function pause(current: State): void {
  begin({
    ...current,
    step: 'paused',
    detail: 'Resume now, or choose this file on a later visit.',
  });
}

async function cancel({ file }: Choice, current: State): Promise<void> {
  const { update } = begin({ ...current, step: 'cancelling', detail: '' });
  // A person is waiting, so not the two minutes of tries that an upload gets.
  const discarding = discardUpload(file, GATE, { retryDelays: [100, 500, 1000] });
  cancelling = discarding.catch(() => false);
  try {
    const isInTime = (await discarding) || !current.sent;
    const detail = isInTime ? 'The server keeps no part of this upload.' : 'The upload had ended.';
    update({ step: isInTime ? 'cancelled' : 'ended', detail, choice: undefined, sent: undefined });
    void showInstalled();
  } catch {
    const detail = 'The server could not be told, and keeps what it has. Cancel again later.';
    update({ step: 'uncancelled', detail });
  }
}

function stepOf({ phase, cause }: UploadStatus, title: string): Partial<State> {
  if (phase === 'processing') {
    return { step: 'installing', detail: 'The server verifies the theme and unpacks it.' };
  }
  if (phase !== 'retrying') return { step: 'sending', detail: title };
  const problem = cause.status ? `The server answered ${cause.status}.` : 'The connection is lost.';
  return { step: 'retrying', detail: `${problem} The upload will go on by itself.` };
}

/** Any other error says nothing against the file, so another try may succeed. */
function isRefusal(error: unknown): error is SealpackError {
  return error instanceof SealpackError && error.code !== 'ERR_SEALPACK_UPLOAD_FAILED';
}

function titleOf({ header: { metadata } }: Choice): string {
  return `${metadata.name} ${metadata.version}`;
}

/** From an upload's answer, or else from the server. A failure leaves the preview as it is. */
async function showInstalled(answer?: Response): Promise<void> {
  try {
    renderInstalled((await (answer ?? (await get('/theme'))).json()) as Installed | null);
  } catch (error) {
    console.warn(error);
  }
}

watchForFiles(element('file', HTMLInputElement), (file) => void choose(file), renderWrongDrop);
element('go', HTMLButtonElement).addEventListener('click', () => {
  if (state?.step === 'sending' || state?.step === 'retrying') pause(state);
  else if (state?.choice) void send(state.choice);
});
element('cancel', HTMLButtonElement).addEventListener('click', () => {
  if (state?.choice) void cancel(state.choice, state);
});
ignoreSecondClicks();
window.addEventListener('pageshow', () => void showInstalled());
