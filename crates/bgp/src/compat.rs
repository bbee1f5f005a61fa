//! What a release offered and ecnctl no longer uses.

use ecnctl_rules::SourcedRule;

use crate::Rib;

impl Rib {
    /// The rules of [`Rib::best_routes`], in the order of RFC 8955.
    #[deprecated = "use `best_routes`"]
    pub fn best_rules(&self) -> Vec<SourcedRule> {
        let mut routes = self.best_routes();
        routes.sort_by(|a, b| a.rule.nlri.cmp(&b.rule.nlri));
        routes.into_iter().map(SourcedRule::from).collect()
    }
}
