/** A result that is JSON already, so that a cache or a worker can spare the main thread from writing it out. */
export class JsonText {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }
}
