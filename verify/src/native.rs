use crate::explore::Budget;
use crate::mutants::Mutant;
use cache_stress::harness::Job;
pub fn jobs(_: Budget, _: u64) -> Result<Vec<Job>, String> {
    Ok(vec![])
}
pub fn mutants() -> Vec<Mutant> {
    vec![]
}
pub fn inspect(_: &std::path::Path) -> Result<Vec<Job>, String> {
    Ok(vec![])
}
