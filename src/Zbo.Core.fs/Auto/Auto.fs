namespace Zbo.Core

/// What Auto is told. It needs none of it.
type AutoSettings = {
    Goal: Goal
    /// The gap that counts as converged, as a share of how far ψ has fallen. None is 1e-8 without noise, 5e-4 with.
    Tolerance: float option
}

/// Auto's state. `Method.Current` gives its answer.
[<NoEquality; NoComparison>]
type AutoState = internal { Course: Course; Round: int; Evaluations: int64 }

/// The default method. It measures the problem, and chooses every parameter from what it finds.
[<RequireQualifiedAccess>]
module Auto =
    /// Raised whenever a change makes Auto ask for other points, so that old checkpoints are not replayed.
    [<Literal>]
    let Revision = 5

    /// A local minimum, to the default tolerance.
    let defaults: AutoSettings = { Goal = Goal.Minimum; Tolerance = None }

    /// The method, for replies of any layout.
    let scheme (settings: AutoSettings) (layout: Layout) (problem: Problem) (key: Key) : Scheme<AutoState> =
        Problem.check problem
        Layout.check problem layout
        settings.Tolerance |> Option.iter (Schedule.positive "Tolerance" >> ignore)
        let closing: Context = {
            Task = problem
            Layout = layout
            Aim = settings.Goal
            Wanted = settings.Tolerance
            Spent = 0.0
            Left = 0.0
            Solves = 0
            Key = Key.child 1 key
        }
        let advance (left: int64, solves: int) (state: AutoState) =
            let context: Context = {
                closing with
                    Spent = float state.Evaluations
                    Left = float left
                    Solves = solves
                    Key = key |> Key.child 0 |> Key.child state.Round
            }
            Loop.iterate context state.Course
            |> Ask.counted
            |> Ask.map (fun (course, spent) -> {
                Course = course
                Round = state.Round + 1
                Evaluations = state.Evaluations + spent
            })
        let candidate (state: AutoState) =
            Loop.candidate (Loop.informed state.Course closing) state.Course
        let appraise (occasion: Occasion) (allowed: int, solves: int) (state: AutoState) =
            let context = { Loop.informed state.Course closing with Solves = solves } |> Context.part state.Round
            match state.Course.Ruling with
            | Some report -> Done report
            | None -> Referee.assess context occasion allowed (candidate state)
        let opened (opening: Opening) (replies: float[][]) = {
            Course = Loop.start closing opening replies
            Round = 0
            Evaluations = 0L
        }
        {
            Method = {
                Problem = problem
                Key = key
                Init = fun opening -> opened opening [| [| opening.UpperAtStart |]; [| opening.LowerAtStart |] |]
                Step = fun left -> advance (left, Scheme.MostSolves)
                Current = fun state -> Search.answer closing state.Course.Search
                Verdict = fun state -> state.Course.Ruling |> Option.map _.Reason
                Reserve = fun budget state -> Evidence.reserve budget (Search.isRandom state.Course.Search)
                Assess = fun allowed -> appraise Looking (allowed, 0) >> Ask.map _.Assessed
            }
            Layout = layout
            Open = opened
            Advance = advance
            Appraise = appraise
            Ceiling = candidate >> Interval.ceiling
        }

    /// The method, for two costs alone.
    let create (settings: AutoSettings) (problem: Problem) (key: Key) : Method<AutoState> =
        (scheme settings Layout.plain problem key).Method
