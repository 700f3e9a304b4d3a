/// ψ at the answer of a method whose own y may lag behind its x. Auto solves the follower there.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Valuation

/// The most evaluations that this takes, for each entry of y and ten more.
[<Literal>]
let private PerVariable = 200L

/// It takes no more than one part in so many of a budget.
[<Literal>]
let private BudgetParts = 10L

let most (followers: int) : int64 = PerVariable * (int64 followers + 10L)

let reserve (problem: Problem) (budget: int64) : int =
    int (min (budget / BudgetParts) (most problem.StartY.Length))

/// A run under a gate of its own, as an ask.
let rec private through (run: Run<obj>) : Ask<Outcome> =
    match Gate.pending run with
    | Some batch -> Evaluate(batch, fun values -> through (Gate.tell values run))
    | None -> Done (Gate.outcome run).Value

/// An assessment with the follower solved and ψ measured, within so many evaluations. If they do not suffice, it has no ψ.
let assess (problem: Problem) (key: Key) (allowed: int) (described: Assessment) : Ask<Assessment> =
    let answer, unvalued = described.Answer, Assessment.withoutValue described
    let from = { problem with StartX = answer.X; StartY = answer.Y }
    let valued (outcome: Outcome) = {
        outcome.Assessment with
            Strategy = described.Strategy
            Parameters = described.Parameters
            Checks =
                outcome.Assessment.Checks
                |> List.filter (fun one -> one.Check.StartsWith("follower", System.StringComparison.Ordinal))
    }
    if allowed < 2 then
        Done unvalued
    else
        Auto.within (Context.create (Goal.Response, None) Layout.plain from key)
        |> Gate.launch (min (int64 allowed) (most answer.Y.Length))
        |> through
        |> Ask.map valued
