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
    let internal Revision = 8

    /// A local minimum, to the default tolerance.
    let defaults: AutoSettings = { Goal = Goal.Minimum; Tolerance = None }

    /// The method for a context's problem, layout, goal and key, which are known to be sound.
    let internal within (given: Context) : Scheme<AutoState> =
        let key = given.Key
        let closing = {
            Context.create (given.Aim, given.Wanted) given.Layout given.Task (Key.child 1 key) with
                Fallen = given.Fallen
                // Derivatives in x would take most of the calls, and the follower's answer needs none.
                Task = if given.Aim.IsResponse then Problem.held given.Task else given.Task
        }
        let advance (allowance: Allowance) (state: AutoState) =
            let own = key |> Key.child 0 |> Key.child state.Round
            let context = Context.allowed allowance (float state.Evaluations) own closing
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
            // A run that has ended was measured then, but not against a target.
            match state.Course.FinalReport, occasion with
            | Some report, (Ending _ | Looking) -> Done report
            | _ -> Referee.assess context occasion allowed (candidate state)
        let opened (opening: Opening) (replies: float[][]) = {
            Course = Loop.start closing opening replies
            Round = 0
            Evaluations = 0L
        }
        let current (state: AutoState) =
            Search.answer closing state.Course.Search
        let verdict (state: AutoState) =
            state.Course.FinalReport |> Option.map _.Reason
        let reserve (budget: int64) (state: AutoState) =
            Evidence.reserve budget (Search.isRandom state.Course.Search)
        Scheme.create
            (given.Task, given.Layout, key)
            opened
            advance
            appraise
            (current, verdict, reserve, candidate >> Interval.ceiling)

    /// The context of a run, once its arguments have been checked.
    let internal context (settings: AutoSettings) (layout: Layout) (problem: Problem) (key: Key) : Context =
        Problem.check problem
        Layout.check problem layout
        settings.Tolerance |> Option.iter (Schedule.positive "Tolerance" >> ignore)
        Context.create (settings.Goal, settings.Tolerance) layout problem key

    /// The method, for replies of any layout.
    let internal scheme (settings: AutoSettings) (layout: Layout) (problem: Problem) (key: Key) : Scheme<AutoState> =
        within (context settings layout problem key)

    /// The method, for two costs alone.
    let create (settings: AutoSettings) (problem: Problem) (key: Key) : Method<AutoState> =
        (scheme settings Layout.plain problem key).Method
