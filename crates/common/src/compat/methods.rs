//! Methods that nothing of ours calls any more.

use crate::mac::Mac;
use crate::rules::compiled::{Action, Classifier, Pages};
use crate::rules::search::Search;

impl Mac {
    #[deprecated = "take the first six of the number's little-endian bytes"]
    pub const fn octets(self) -> [u8; 6] {
        let [a, b, c, d, e, f, _, _] = self.0.to_le_bytes();
        [a, b, c, d, e, f]
    }
}

impl Search {
    #[deprecated = "use `first_match`, then `pass_match`"]
    pub fn take_match<'a>(
        &mut self,
        pages: &'a impl Pages,
        classifier: &Classifier,
    ) -> Option<&'a Action> {
        let cell = self.first_match(classifier);
        self.pass_match();
        pages.cell(cell)
    }
}
