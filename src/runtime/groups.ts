// Sets of items by name, where no set is empty.

export function addTo<Name, Item>(groups: Map<Name, Set<Item>>, name: Name, item: Item): void {
  groups.set(name, (groups.get(name) ?? new Set<Item>()).add(item))
}

/** False if the item was not there. */
export function deleteFrom<Name, Item>(groups: Map<Name, Set<Item>>, name: Name, item: Item): boolean {
  const group = groups.get(name)
  if (!group?.delete(item)) return false
  if (group.size === 0) groups.delete(name)
  return true
}
