/** The error that `work` throws, or undefined. */
export function thrownBy(work) {
  try {
    work()
  } catch (error) {
    return error
  }
  return undefined
}
