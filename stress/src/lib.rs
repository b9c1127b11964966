//! Native stress.
