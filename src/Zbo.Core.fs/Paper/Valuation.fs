/// ψ at the answer of a method whose own y may lag behind its x. Auto solves the follower there.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Valuation

/// The most evaluations that this takes, for each entry of y and ten more.
[<Literal>]
let private PerVariable = 300L

/// It takes no more than one part in so many of a budget.
[<Literal>]
let private BudgetParts = 7L

let most (followers: int) : int64 = PerVariable * (int64 followers + 10L)

let reserve (problem: Problem) (budget: int64) : int =
    int (min (budget / BudgetParts) (most problem.StartY.Length))

/// A run under a gate of its own, as an ask.
let rec private through (run: Run<obj>) : Ask<Outcome> =
    match Gate.pending run with
    | Some batch -> Evaluate(batch, fun values -> through (Gate.tell values run))
    | None -> Done (Gate.outcome run).Value

/// An assessment with the follower solved and ψ measured, within so many evaluations. If they do not suffice, it has no ψ.
/// An answer that is worse than the start gives way to the start, with the advice if there is any.
let assess
    (problem: Problem, advice: string option)
    (key: Key)
    (allowed: int)
    (described: Assessment)
    : Ask<Assessment> =
    let answer, whole = described.Answer, min (int64 allowed) (most described.Answer.Y.Length)
    // One key gives both the same scenarios.
    let valued (from: Problem) (budget: int64) =
        Auto.within (Context.create (Goal.Response, None) Layout.plain from key)
        |> Gate.launch (max 1L budget)
        |> through
    let stated (start: CheckFinding) (outcome: Outcome) = {
        outcome.Assessment with
            Strategy = described.Strategy
            Parameters = described.Parameters
            Checks =
                (outcome.Assessment.Checks
                 |> List.filter (fun one -> one.Check.StartsWith("follower", System.StringComparison.Ordinal)))
                @ [ { Check = "start"; Finding = start } ]
    }
    if allowed < 2 then
        Done(Assessment.withoutValue described)
    else
        ask {
            let! last = valued { problem with StartX = answer.X; StartY = answer.Y } (2L * whole / 3L)
            let! first = if answer.X = problem.StartX then Done last else valued problem (whole - last.Tally.Calls)
            // Where no budget has cut them short, both followers are near enough to their answers to compare the costs.
            let value (isNear: bool) (outcome: Outcome) =
                Attempt.finite outcome.UpperValue
                |> Option.orElse (Option.filter (fun _ -> isNear) outcome.Assessment.UpperCost)
            return
                match value (whole = most answer.Y.Length) first, value true last with
                | Some before, Some after when before < after ->
                    stated
                        (CheckFinding.Refuted(
                            "The run ended above its start, so the start is the answer. "
                            + defaultArg advice "Give it more evaluations, or shorter steps."
                        ))
                        first
                | _ when first.UpperValue >= last.UpperValue -> stated CheckFinding.Passed last
                | _ ->
                    stated
                        (CheckFinding.Skipped "The follower could not be solved at both the answer and the start.")
                        last
        }
