/** The message of the last entry in the log of a `keelson` that fails. The reason is in its field `error`. */
export const FATAL = 'Fatal'

const QUOTED = /"(?:[^"\\]|\\.)*"/.source
const IN_JSON = new RegExp(`^\\{"lvl":"error","t":"[^"]*","error":(${QUOTED}).*"msg":"${FATAL}"\\}$`)
const IN_LOGFMT = new RegExp(`^t=\\S+ lvl=error msg=${FATAL} error=(${QUOTED}|\\S+)`)

/** The reason, if this line of another `keelson`'s log is that entry, in any format. */
export function fatalReasonIn(line: string): string | undefined {
  if (line.startsWith(`${FATAL}: `)) return line.slice(FATAL.length + 2)
  const reason = (IN_JSON.exec(line) ?? IN_LOGFMT.exec(line))?.[1]
  return reason?.startsWith('"') ? JSON.parse(reason) : reason
}
