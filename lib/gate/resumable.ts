// What the resumable gate and upload() agree on, beyond the tus 1.0 protocol.

/** The HTTP header of every tus message. On a preflight's answer it shows that the gate resumes. */
export const TUS_HEADER = 'tus-resumable';
export const TUS_VERSION = '1.0.0';

/**
 * The HTTP response header that marks an upload's outcome. A handler may answer with any status,
 * and without it a client could not tell the handler's 404 or 409 from the protocol's.
 */
export const OUTCOME_HEADER = 'sealpack-outcome';

/** The states of an upload. tus/states.ts says what each request gets in each. */
export type UploadState = 'receiving' | 'whole' | 'handling' | 'accepted' | 'refused';

/** The HTTP response header that names an upload's state. The gates of earlier releases lack it. */
export const STATE_HEADER = 'sealpack-state';

/** The HTTP response header of a repeated answer whose body was too long to keep: its length. */
export const DROPPED_HEADER = 'sealpack-body-dropped';

/** Whether a failure with this status may be gone at the next try. */
export function isRetryable(status: number): boolean {
  return [408, 423, 429].includes(status) || (status >= 500 && status !== 501);
}
