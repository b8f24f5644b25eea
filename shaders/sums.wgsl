// The likelihood of a patch for one tile of directions, and the best of them.

// Twin: `TILE` in sky/sums.rs.
const TILE = 64u;

// Twin: `SumJob` in sky/sums.rs.
struct Job {
    first_row: u32,
    rows: u32,
    first_feature: u32,
}

// Twin: `Peak` in sky/scanner.rs.
struct Peak {
    likelihood: f32,
    direction: u32,
}

// [tile][row][direction]
@group(0) @binding(0) var<storage, read> table: array<f32>;
@group(0) @binding(1) var<storage, read> jobs: array<Job>;
@group(0) @binding(2) var<storage, read> features: array<f32>;
// [job][tile]
@group(0) @binding(3) var<storage, read_write> peaks: array<Peak>;

var<workgroup> totals: array<f32, TILE>;

// Twin: `sum` in sky/cpu/sums.rs. A workgroup is one patch (x) and one tile (y).
@compute @workgroup_size(TILE)
fn sum(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) lane: u32,
) {
    let job = jobs[group.x];
    let first = group.y * (arrayLength(&table) / groups.y) + job.first_row * TILE + lane;
    var total = 0.0;
    for (var row = 0u; row < job.rows; row++) {
        total = fma(table[first + row * TILE], features[job.first_feature + row], total);
    }
    totals[lane] = total;
    workgroupBarrier();
    if lane == 0u {
        var best = Peak(0.0, 0u);
        for (var other = 0u; other < TILE; other++) {
            if totals[other] > best.likelihood {
                best = Peak(totals[other], group.y * TILE + other);
            }
        }
        peaks[group.x * groups.y + group.y] = best;
    }
}
