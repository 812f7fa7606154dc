// Returns an IPv4 or IPv6 address, as the API spells it, as a BigInt. Of a prefix it takes the first.
export function addressNumber(text) {
  const [address] = text.split("/");
  const join = (parts, bits, prefix) => parts.reduce((sum, part) => (sum << bits) + BigInt(prefix + part), 0n);
  if (address.includes(".")) return join(address.split(":").at(-1).split("."), 8n, "");
  const [head, tail = []] = address.split("::").map((half) => half.split(":").filter(Boolean));
  return join([...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail], 16n, "0x");
}
