// The user's own commands, which run in the system's shell.

import { spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { onAbort } from '../../core/abort.js';
import { FetchxError, messageOf, throwIfAborted } from '../../core/errors.js';
import type { Say } from '../../core/events.js';
import { awaitedLater } from '../awaited-later.js';

export interface Running {
  stdout: Readable | null;
  /** Rejects unless it exits with 0. */
  ended: Promise<void>;
  stop(): void;
}

/** It gets no stdin, and stdout only to be read by us: both may carry a protocol of fetchx's own. */
export function startCommand(flag: string, command: string, stdout: 'pipe' | 2, signal?: AbortSignal): Running {
  throwIfAborted(signal);
  const child = spawn(command, { shell: true, stdio: ['ignore', stdout, 2], windowsHide: true });
  const stop = () => {
    // Closing the pipe also ends whatever the shell has started to write to it.
    child.stdout?.destroy();
    child.kill();
  };
  const forget = onAbort(signal, stop);
  // The command's text stays out of messages, since it may hold a password.
  const failed = (how: string) =>
    new FetchxError('COMMAND_FAILED', `${flag} ${how}`, { hint: 'No snapshot was added.' });
  const ended = new Promise<void>((resolve, reject) => {
    child.on('error', (error) => reject(failed(`could not start: ${messageOf(error)}`)));
    child.on('exit', (code, name) => {
      if (code === 0) resolve();
      else reject(failed(name ? `was ended by ${name}` : `exited with ${code}`));
    });
  }).finally(() => {
    forget();
    throwIfAborted(signal);
  });
  return { stdout: child.stdout, ended: awaitedLater(ended), stop };
}

export interface Hooks {
  beforeCommand?: string;
  afterCommand?: string;
}

/** Runs `read` between the two commands. The second runs whatever fails or interrupts, so nothing stays paused. */
export async function betweenCommands<T>(
  hooks: Hooks,
  say: Say,
  signal: AbortSignal | undefined,
  read: () => Promise<T>,
) {
  const { beforeCommand, afterCommand } = hooks;
  const after = async () => afterCommand && startCommand('--after-command', afterCommand, 2).ended;
  let result: T;
  try {
    if (beforeCommand) await startCommand('--before-command', beforeCommand, 2, signal).ended;
    result = await read();
  } catch (error) {
    await after().catch((second) => say('warning', messageOf(second)));
    throw error;
  }
  await after();
  return result;
}
