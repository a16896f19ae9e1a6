const EXIT_CODES = { SIGINT: 130, SIGTERM: 143 } as const;

/** A terminal and a wrapper such as npx may both pass on the same Ctrl-C. */
const ECHO_MS = 500;

/** The first signal asks the command to stop and save its state. A second one ends the process at once. */
export function watchInterrupts(): { signal: AbortSignal; exitCode(): number | undefined } {
  const controller = new AbortController();
  let first: { code: number; at: number } | undefined;
  for (const [name, code] of Object.entries(EXIT_CODES)) {
    process.on(name, () => {
      if (first && performance.now() - first.at > ECHO_MS) process.exit(code);
      first ??= { code, at: performance.now() };
      controller.abort();
    });
  }
  return { signal: controller.signal, exitCode: () => first?.code };
}
