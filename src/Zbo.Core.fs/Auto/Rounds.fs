namespace Zbo.Core

/// A search's state, with the rounds that it has made and the evaluations in them.
[<NoEquality; NoComparison>]
type internal Rounds<'State> = { Reached: 'State; Round: int; Used: float }

/// Making a scheme of a search that goes in rounds.
[<RequireQualifiedAccess>]
module internal Rounds =
    /// Each round gets a context of its own, whose key lies below the `part` of the run's; and each appraisal likewise,
    /// below the next part.
    let scheme
        (context: Context, part: int)
        (start: FirstReplies -> 'State, iterate: Context -> 'State -> Ask<'State>)
        (appraise: Context -> Occasion -> int -> 'State -> Ask<Report>)
        (answer: 'State -> Answer, reason: 'State -> Stop option)
        (keptBack: int64 -> 'State -> int, ceiling: 'State -> float option)
        : Scheme<obj> =
        let key (index: int) (rounds: Rounds<'State>) =
            context.Key |> Key.child index |> Key.child rounds.Round
        let advance (allowance: Allowance) (rounds: Rounds<'State>) =
            iterate (Context.allowed allowance rounds.Used (key part rounds) context) rounds.Reached
            |> Ask.counted
            |> Ask.map (fun (next, spent) -> {
                Reached = next
                Round = rounds.Round + 1
                Used = rounds.Used + float spent
            })
        let appraised (occasion: Occasion) (allowed: int, solves: int) (rounds: Rounds<'State>) =
            let own = { context with Spent = rounds.Used; Solves = solves; Key = key (part + 1) rounds }
            appraise own occasion allowed rounds.Reached
        Scheme.boxed {
            Task = context.Task
            Layout = context.Layout
            RunKey = context.Key
            Open = fun first -> { Reached = start first; Round = 0; Used = 0.0 }
            Advance = advance
            Appraise = appraised
            Answer = _.Reached >> answer
            Reason = _.Reached >> reason
            KeptBack = fun budget -> _.Reached >> keptBack budget
            Ceiling = _.Reached >> ceiling
        }
