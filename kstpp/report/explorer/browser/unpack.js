// Reads what packing.py wrote: the facts, with each column as a Float64Array under `columns`.
async function unpack(text) {
  const binary = atob(text),
    packed = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) packed[i] = binary.charCodeAt(i);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = 4 + new DataView(bytes.buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(bytes.subarray(4, at))),
    columns = {};
  for (const [name, { count, width, base, stride, step, running }] of Object.entries(header.columns)) {
    const values = (columns[name] = new Float64Array(count));
    for (let plane = 0, weight = 1; plane < width; plane++, weight *= 256) {
      for (let i = 0; i < count; i++) values[i] += weight * bytes[at++];
    }
    for (let i = 0, whole = 0; i < count; i++) {
      whole = running ? whole + (values[i] % 2 ? -(values[i] + 1) / 2 : values[i] / 2) : values[i];
      values[i] = (base + stride * whole) * step;
    }
  }
  return { ...header.facts, columns };
}
