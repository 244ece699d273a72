//! What one message must be entitled to, and whether a token says as much.

use crate::{Action, Did, Error, Path, Token, path::any_implies};

/// What a message must be entitled to, for [`Context::authorise`](crate::Context::authorise).
#[derive(Clone, Copy, Debug)]
pub struct Need<'a> {
    /// The key that signed the message.
    pub sender: &'a Did,
    /// The message needs any one of these. If the list is empty, no token is enough.
    pub capabilities: &'a [Path],
    /// The key of the receiving actor. It is ignored for a broadcast.
    pub receiver: Option<&'a Did>,
    /// The topic of a broadcast, or `None` for an invocation.
    pub topic: Option<&'a Path>,
}

impl Need<'_> {
    /// Checks that what `token` says meets this need. Whether it can be trusted is not checked.
    pub(crate) fn check(&self, token: &Token) -> Result<(), Error> {
        let action = self.action();
        if token.action() != action {
            let problem = format!("the token's action is {}, not {action}", token.action());
            return Err(Error::NotGranted(problem));
        }

        if token.subject() != self.sender {
            let problem = "the token's subject is not the sender".to_owned();
            return Err(Error::NotGranted(problem));
        }

        if token.audience().is_some() && token.audience() != self.audience() {
            let problem = "the token is for another audience".to_owned();
            return Err(Error::NotGranted(problem));
        }

        let is_granted = |wanted: &Path| any_implies(token.capabilities(), wanted);
        if !self.capabilities.iter().any(is_granted) {
            let wanted: Vec<&str> = self.capabilities.iter().map(Path::as_str).collect();
            let problem = format!("the token implies none of [{}]", wanted.join(", "));
            return Err(Error::NotGranted(problem));
        }

        if let Some(topic) = self.topic
            && !any_implies(token.topics(), topic)
        {
            let problem = format!("the token lacks the topic {topic}");
            return Err(Error::NotGranted(problem));
        }
        Ok(())
    }

    /// The action that a token must have.
    fn action(&self) -> Action {
        match self.topic {
            Some(_) => Action::Broadcast,
            None => Action::Invoke,
        }
    }

    /// The only audience that a token may name. A broadcast goes to many, so it allows none.
    fn audience(&self) -> Option<&Did> {
        match self.topic {
            Some(_) => None,
            None => self.receiver,
        }
    }
}
