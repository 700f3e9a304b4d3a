namespace Zbo.Core

/// What Auto is told. It needs none of it.
type AutoSettings = {
    /// What is asked for.
    Goal: Goal
    /// The gap that counts as converged, as a share of how far ψ has fallen. None is 1e-8 without noise, 5e-4 with.
    Tolerance: float option
}

/// Auto's state. `Method.Current` gives its answer.
[<NoEquality; NoComparison>]
type AutoState = internal AutoState of obj

/// The default method. It measures the problem, and chooses every parameter from what it finds.
[<RequireQualifiedAccess>]
module Auto =
    /// Raised whenever a change makes Auto ask for other points, so that old checkpoints are not replayed.
    [<Literal>]
    let internal Revision = 12

    /// A local minimum, to the default tolerance.
    let defaults: AutoSettings = { Goal = Goal.Minimum; Tolerance = None }

    /// The method for a context's problem, layout, goal and key, which are known to be sound.
    let internal within (given: Context) : Scheme<obj> =
        let context = {
            Context.create (given.Aim, given.Wanted) given.Layout given.Task given.Key with
                Role = given.Role
                Fallen = given.Fallen
                Earlier = given.Earlier
                // Derivatives in x would take most of the calls, and the follower's answer needs none.
                Task = if given.Aim.IsResponse then Problem.held given.Task else given.Task
        }
        let candidate (course: Course) =
            Course.candidate (Course.informed course { context with Key = Key.child 1 context.Key }) course
        let appraise (own: Context) (occasion: Occasion) (allowed: int) (course: Course) =
            // A run that has ended was measured then, but not against a target.
            match course.FinalReport, occasion with
            | Some report, (Ending _ | Looking) -> Done report
            | _ -> Referee.assess (Course.informed course own) occasion allowed (candidate course)
        let keptBack (budget: int64) (course: Course) =
            let isRandom = Search.isRandom course.Search
            Measurements.reserve budget isRandom + FollowerChecks.reserve context budget (isRandom = Some true)
        let scheme =
            Rounds.scheme
                (context, 0)
                (Course.start context, Loop.iterate)
                appraise
                ((fun course -> Search.answer (Course.informed course context) course.Search),
                 _.FinalReport >> Option.map _.Reason)
                (keptBack, candidate >> Interval.ceiling)
        { scheme with Task = given.Task }

    /// The context of a run, once its arguments have been checked.
    let internal context (settings: AutoSettings) (layout: Layout) (problem: Problem) (key: Key) : Context =
        Problem.check problem
        Layout.check problem layout
        settings.Tolerance |> Option.iter (Schedule.positive "Tolerance" >> ignore)
        Context.create (settings.Goal, settings.Tolerance) layout problem key

    /// The method, for two costs alone.
    let create (settings: AutoSettings) (problem: Problem) (key: Key) : Method<AutoState> =
        within (context settings Layout.plain problem key)
        |> Scheme.toMethod (AutoState, fun (AutoState state) -> state)
