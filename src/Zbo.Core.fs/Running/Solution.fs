namespace Zbo.Core

/// How a run on a model ended. It prints as a short summary.
[<Sealed; StructuredFormatDisplay("{Summary}")>]
type Solution
    internal
    (outcome: Outcome, named: Lazy<Named> * Lazy<Named>, findings: Findings, responses: int64, isOutOfResponses: bool) =
    /// The calls of the follower's solver. The outcome's tally counts them as lower calls.
    member _.Responses: int64 = responses
    /// The answer, why the run ended and what it spent.
    member _.Outcome: Outcome = outcome
    /// The leader's choice, by the names of its variables.
    member _.X: Named = (fst named).Value
    /// The follower's answer likewise.
    member _.Y: Named = (snd named).Value
    /// The leader's constraints and then the follower's, each with the inequalities first and in the order of adding.
    member _.Constraints: ConstraintFound list = findings.Constraints
    /// The constraint that `Model.named` gave this name.
    member _.Constraint(name: string) : ConstraintFound =
        findings.Constraints
        |> List.tryFind (fun one -> one.Name = Some name)
        |> Option.defaultWith (fun () -> invalidArg (nameof name) $"No constraint named '{name}' was evaluated.")
    /// The distinct optima of a global search, best first.
    member _.Optima: OptimumFound list = findings.Optima
    /// The worst cases that are active at the answer, the weightiest first.
    member _.WorstCases: WorstCaseFound list = findings.WorstCases
    /// Among the follower's ties, the worst for the leader, if that is worse than the answer.
    member _.WorstTie: TieFound option = findings.WorstTie

    /// An x close to the answer at which the follower's answer has jumped, or it has none.
    member _.BeyondJump: float[] option = Option.map Array.copy findings.BeyondJump

    /// The reasons to distrust the answer, beside the outcome's warnings.
    member _.Notices: Notice list = findings.Notices
    /// What the stop reason rests on.
    member _.Checks: CheckFound list = outcome.Assessment.Checks
    /// The entries of x that have no effect on ψ at the answer.
    member _.IdleVariables: int list = findings.IdleVariables

    /// Whether it was the limit on responses that ended the run.
    member _.IsOutOfResponses: bool = isOutOfResponses

    /// The solution in a few lines.
    member this.Summary: string =
        String.concat "\n" [
            outcome.Summary
            if
                outcome.X.Length <= Layout.MostVariables
                && this.X.Entries |> Array.exists (fun (_, _, word) -> word.IsSome)
            then
                string this.X
            for notice in findings.Notices do
                $"Warning ({notice.Code}): {notice.Sentence}"
            for tie in Option.toList findings.WorstTie do
                $"At the worst tie ψ = {Digits.show 6 0.0 tie.UpperValue}"
            for one in findings.Constraints |> List.filter _.IsActive |> List.truncate 8 do
                string one
            if not findings.IdleVariables.IsEmpty then
                "No effect: " + String.concat ", " [ for i in findings.IdleVariables -> $"x[{i}]" ]
            if isOutOfResponses then
                $"The limit on responses ended the run after {responses}."
        ]

    override this.ToString() : string = this.Summary
