namespace Zbo.Core

/// What a finished ask tells the gate.
[<NoEquality; NoComparison>]
type internal Event<'State> =
    /// The scheme that is to run, which may start elsewhere than the stated one, with its first replies.
    | Opened of (Scheme<'State> * FirstReplies) option
    | Stepped of 'State
    /// The answer was measured against the target. If it falls short, the step goes on.
    | Aimed of Report * step: Ask<Event<'State>>
    | Assessed of Report

/// What ends a run that its method has not ended. The target is in the caller's sign.
type internal Limits = { Budget: int64; MostResponses: int64; Target: float option }

/// A method under the gate, which keeps the limits and the counts and retries failures. It is immutable.
[<NoEquality; NoComparison>]
type internal Run<'State> = {
    Scheme: Scheme<'State>
    Limits: Limits
    /// The evaluations kept back for the assessment.
    Reserved: int
    Counts: Tally
    /// The calls of the caller's solver, which count among the lower ones.
    Responses: int64
    Trouble: Trouble
    Latest: 'State option
    /// The answer has yet to be held against the target, which is not done again before so many evaluations.
    IsUnaimed: bool
    AimsFrom: int64
    Steps: int
    Pending: Ask<Event<'State>>
    /// How many times in a row the pending batch has been a retry.
    Retries: int
    /// The batches in a row of which no point could be sent.
    Withheld: int
    /// The steps that had been made when a value was last told.
    FedAt: int
    /// The step that a limit cut short and the limits then, so that looser ones can take the step up again.
    Parked: (Ask<Event<'State>> * Limits) option
    IsClosing: bool
    Flags: Flags.Flags
}
