//! `cache-verify list`: the checks, the sites and the mutants.

use std::fmt::Write;

use cache_core::seam::{Access, Site};
use serde_json::{Value, json};
use suite_common::harness::Job;
use suite_common::report::FORMAT;

use crate::models::explore::ordering_name;
use crate::suite::mutants;

pub fn list(jobs: &[Job]) -> (String, Value) {
    let (mut checks, mut sites, mut planted) = (Vec::new(), Vec::new(), Vec::new());
    let mut text = String::from("Checks\n");
    for job in jobs {
        let properties: Vec<_> = job.properties.iter().map(|property| property.name()).collect();
        let _ = writeln!(text, "  {:8}{:56} {}", job.engine, job.name, properties.join(", "));
        checks.push(json!({"name": job.name, "engine": job.engine, "properties": properties}));
    }
    text += "\nSites\n";
    for site in Site::ALL.iter().filter(|site| site.access != Access::Locked) {
        let (access, ordering) =
            (format!("{:?}", site.access).to_lowercase(), ordering_name(site.ordering));
        let _ = writeln!(text, "  {:20}{access:7}{ordering}", site.name);
        sites.push(json!({"name": site.name, "access": access, "ordering": ordering}));
    }
    text += "\nMutants\n";
    for mutant in mutants::all(0) {
        let property = mutant.jobs[0].0;
        let _ = writeln!(text, "  {:30}{property:19}{}", mutant.name, mutant.about);
        planted.push(json!({"name": mutant.name, "property": property, "about": mutant.about}));
    }
    (text, json!({"format": FORMAT, "checks": checks, "sites": sites, "mutants": planted}))
}
