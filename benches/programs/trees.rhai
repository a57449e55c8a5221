fn build(depth) { if depth == 0 { [] } else { [build(depth - 1), build(depth - 1)] } }
fn size() { if this.is_empty() { 1 } else { 1 + this[0].size() + this[1].size() } }
let kept = build(17);
let total = 0;
for round in 0..100 { let tree = build(14); total += tree.size(); }
print(total + kept.size());
