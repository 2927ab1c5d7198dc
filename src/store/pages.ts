// LMDB trusts its file: a page that is cut off or overwritten kills the process with SIGBUS or SIGSEGV, and no message.
// So the pages are first read here, with plain reads. The layout is that of lmdb-js's data version 2, on 64 bits.
import { closeSync, fstatSync, openSync, readSync } from 'node:fs'
import { endianness } from 'node:os'
import { damaged } from './database.ts'

const PAGE = { number: 0, flags: 18, indexBytes: 20, nodesStart: 22, headerBytes: 24 }
const META = { magic: 24, freeTree: 48, mainTree: 96, lastPage: 144, commit: 152, bytes: 160 }
const TREE = { pageSize: 0, depth: 6, overflowPages: 24, root: 40, bytes: 48 }
const NODE = { flags: 4, keyBytes: 6, headerBytes: 8 }
const PageKind = { branch: 1, leaf: 2, mask: 0x6f }
const NodeKind = { overflow: 1, tree: 2 }
const OVERFLOW_LINK_BYTES = 24
const MAGIC = 0xbeefc0de
const META_PAGES = 2
const PAGE_SIZES = [4096, 8192, 16_384, 32_768, 65_536]
/** Under a second, even from a cold disk. */
const STEP_PAGES = 2048

const HAS_KNOWN_LAYOUT = endianness() === 'LE' && process.arch.includes('64')

interface Visit {
  readonly page: number
  /** 1 for a leaf. */
  readonly height: number
  /** What the leaves of its tree have in other pages. */
  readonly leavesLink: 'trees' | 'values' | undefined
}

const uint64 = (bytes: Buffer, at: number): number => bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32

function rootOf(tree: Buffer, holdsTrees = false): Visit[] {
  const height = tree.readUInt16LE(TREE.depth)
  const leavesLink = holdsTrees ? 'trees' : uint64(tree, TREE.overflowPages) > 0 ? 'values' : undefined
  return height === 0 ? [] : [{ page: uint64(tree, TREE.root), height, leavesLink }]
}

class PageFile {
  readonly commit: number
  /** Whether the file ends before the last page in use. A sound one may, if the pages that it lacks are free. */
  readonly isShort: boolean
  readonly pages: number
  readonly roots: readonly Visit[]
  private readonly file: number
  private readonly path: string
  private readonly buffer: Buffer

  constructor(file: number, path: string) {
    this.file = file
    this.path = path
    const first = this.readMeta(0)
    const pageSize = first.readUInt32LE(META.freeTree + TREE.pageSize)
    if (!PAGE_SIZES.includes(pageSize)) throw damaged(`${path} has an impossible page size`)
    const second = this.readMeta(pageSize)
    const meta = uint64(second, META.commit) > uint64(first, META.commit) ? second : first
    this.buffer = Buffer.alloc(pageSize)
    this.commit = uint64(meta, META.commit)
    const pagesInUse = uint64(meta, META.lastPage) + 1
    this.pages = Math.min(pagesInUse, Math.floor(fstatSync(file).size / pageSize))
    this.isShort = this.pages < pagesInUse
    if (this.pages < META_PAGES) throw damaged(`${path} is cut short`)
    this.roots = [...rootOf(meta.subarray(META.freeTree)), ...rootOf(meta.subarray(META.mainTree), true)]
  }

  /** Checks that a page is what its parent says, and that all it holds lies within it. Returns the pages it names. */
  read({ page: number, height, leavesLink }: Visit): Visit[] {
    const page = this.buffer
    const insist = (holds: boolean): void => {
      if (!holds) throw damaged(`page ${number} of ${this.path} is garbled`)
    }
    this.locate(number)
    readSync(this.file, page, 0, page.length, number * page.length)
    const kind = page.readUInt16LE(PAGE.flags) & PageKind.mask
    const indexEnd = PAGE.headerBytes + page.readUInt16LE(PAGE.indexBytes)
    const nodesStart = PAGE.headerBytes + page.readUInt16LE(PAGE.nodesStart)
    insist(uint64(page, PAGE.number) === number && kind === (height > 1 ? PageKind.branch : PageKind.leaf))
    insist(PAGE.headerBytes < indexEnd && indexEnd <= nodesStart && nodesStart <= page.length)

    const children: Visit[] = []
    for (let at = PAGE.headerBytes; at < indexEnd; at += 2) {
      const node = PAGE.headerBytes + page.readUInt16LE(at)
      insist(node >= nodesStart && node + NODE.headerBytes <= page.length)
      const value = node + NODE.headerBytes + page.readUInt16LE(node + NODE.keyBytes)
      if (height > 1) {
        insist(value <= page.length)
        children.push({ page: page.readUIntLE(node, 6), height: height - 1, leavesLink })
        continue
      }
      const flags = page.readUInt16LE(node + NODE.flags)
      const bytes = page.readUInt32LE(node)
      insist(flags === NodeKind.tree ? leavesLink === 'trees' && bytes === TREE.bytes : flags <= NodeKind.overflow)
      insist(value + (flags === NodeKind.overflow ? OVERFLOW_LINK_BYTES : bytes) <= page.length)
      if (flags === NodeKind.tree) children.push(...rootOf(page.subarray(value)))
      if (flags === NodeKind.overflow) {
        this.locate(uint64(page, value), Math.ceil((PAGE.headerBytes + bytes) / page.length))
      }
    }
    for (const child of children) this.locate(child.page)
    return children
  }

  private locate(first: number, count = 1): void {
    if (first >= META_PAGES && first + count <= this.pages) return
    throw damaged(`${this.path} ${this.isShort ? 'is cut short' : 'is garbled'}, and lacks page ${first + count - 1}`)
  }

  private readMeta(position: number): Buffer {
    const meta = Buffer.alloc(META.bytes)
    if (readSync(this.file, meta, 0, META.bytes, position) < META.bytes) throw damaged(`${this.path} is cut short`)
    if (meta.readUInt32LE(META.magic) !== MAGIC) throw damaged(`the header of ${this.path} is garbled`)
    return meta
  }
}

/** The genesis and the head, which every start reads, are at the two ends of their tables. */
function readEnd(file: PageFile, visit: Visit, end: 0 | -1): void {
  const children = file.read(visit)
  for (const child of visit.height > 1 ? [children.at(end) as Visit] : children) readEnd(file, child, end)
}

function* walk(file: PageFile, maxPages: number): Iterable<number> {
  for (const root of file.roots) for (const end of [0, -1] as const) readEnd(file, root, end)
  const isWhole = maxPages === Number.POSITIVE_INFINITY
  const waiting = [...file.roots]
  for (let read = 0; waiting.length > 0 && (read < maxPages || file.isShort); read++) {
    // Part of the file is best spent on the tops of the trees. All of it takes least memory depth first.
    const isSampling = !isWhole && read < maxPages
    const visit = (isSampling ? waiting.shift() : waiting.pop()) as Visit
    if (read < maxPages || visit.height > 1 || visit.leavesLink) waiting.push(...file.read(visit))
    if (read % STEP_PAGES === STEP_PAGES - 1) yield read / file.pages
  }
}

/**
 * Checks the structure of the ends of each table in an LMDB file and of up to `maxPages` more pages, and that none in use is cut off.
 * Throws `DAMAGED`. It says nothing of the keys and values in them.
 */
export function checkPages(path: string, maxPages = Number.POSITIVE_INFINITY): void {
  for (const _ of checkPagesInSteps(path, maxPages));
}

/** The same, for a caller that must be able to stop. Each step gives the share of the file that has been read. */
export function* checkPagesInSteps(path: string, maxPages = Number.POSITIVE_INFINITY): Iterable<number> {
  if (!HAS_KNOWN_LAYOUT) return
  const descriptor = openSync(path, 'r')
  try {
    const file = new PageFile(descriptor, path)
    try {
      yield* walk(file, maxPages)
    } catch (error) {
      // Another thread or process is writing, and may have reused the page.
      if (new PageFile(descriptor, path).commit === file.commit) throw error
    }
  } finally {
    closeSync(descriptor)
  }
}
