//! Plain handlers, by their number, beside the peers.

#[path = "../case.rs"]
mod case;
mod ours;
mod peers;
mod report;

const SIZES: [usize; 3] = [1, 10, 100];

fn main() {
    let mut cases = Vec::new();
    for handlers in SIZES {
        cases.extend(peers::cases(handlers));
        cases.extend(ours::cases(handlers));
        if handlers == 10 {
            cases.extend(ours::variants());
        }
    }
    cases.extend([10_000, 100_000].into_iter().flat_map(ours::churn));

    report::print(&case::measure(cases));
}
