fn sieve(size) {
    let prime = [];
    prime.pad(size, true);
    let count = 0;
    for i in 2..size {
        if prime[i] {
            count += 1;
            let j = i * 2;
            while j < size { prime[j] = false; j += i; }
        }
    }
    count
}
let total = 0;
for round in 0..150 { total += sieve(40000); }
print(total);
