// What passes between an adapter and a gate. http/adapter.ts and fetch/adapter.ts each make a
// `Call` of their kind of request, hand it to the plain or the resumable gate, and send its `Answer`.
import type { ClientInput } from './deadlines.js';

/** One request. `R` is the adapter's kind of request. */
export interface Call<R = unknown> {
  /** For `onError`. */
  readonly request: R;
  readonly method: string;
  readonly url: string;
  /** Gives a request header by its name in lower case. */
  readonly httpHeader: (name: string) => string | undefined;
  /** The request's body, or the call's `source`. */
  readonly input: ClientInput;
  /** False where `input` is a part of the body, such as a form's file. */
  readonly isWholeBody: boolean;
  /** The application's own value for this request. */
  readonly context: unknown;
}

/** What an adapter takes from the last argument of `receive` or `fetch`. */
export interface CallOptions {
  readonly source?: unknown;
  readonly context?: unknown;
}

/**
 * That argument as users see it: the options `O`, and `context`. It may be left out unless the
 * gate's callbacks need a context of the type `C`. `K` is the type of the one that is given.
 */
export type LastArgument<O, C, K> = undefined extends C
  ? [options?: O & { context?: K }]
  : [options: O & { context: K }];

/** A handler that is also given its call's context, whose type only the caller knows. */
export function withContext<U, T>(
  handler: (upload: NoInfer<U> & { readonly context: never }) => T,
  call: Pick<CallOptions, 'context'>,
): (upload: U) => T {
  return (upload) => handler({ ...upload, context: call.context as never });
}
