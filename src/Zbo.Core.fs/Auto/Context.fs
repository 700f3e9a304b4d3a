namespace Zbo.Core

/// What Auto is asked for.
[<RequireQualifiedAccess>]
type Goal =
    /// A local minimum of ψ.
    | Minimum
    /// ∇ψ at the start.
    | Hypergradient
    /// The follower's answer to the start.
    | Response

/// What one iteration of Auto is given.
[<NoEquality; NoComparison>]
type internal Context = {
    Task: Problem
    /// Where the black box may be called, though the task may hold x still.
    Callable: Region
    Layout: Layout
    Aim: Goal
    /// The caller's tolerance, if there is one.
    Wanted: float option
    /// How far ψ had fallen before this run began, in a search that it is part of.
    Fallen: float
    /// The evaluations that the search has made, and those that it may still make.
    Spent: float
    Left: float
    /// The calls of the caller's solver that are left, and those that checking an answer may take.
    Responses: float
    Solves: int
    Exploration: Exploration
    Key: Key
}

[<RequireQualifiedAccess>]
module internal Context =
    /// The context of a run that may spend nothing.
    let create (goal: Goal, tolerance: float option) (layout: Layout) (problem: Problem) (key: Key) : Context = {
        Task = problem
        Callable = problem.XRegion
        Layout = layout
        Aim = goal
        Wanted = tolerance
        Fallen = 0.0
        Spent = 0.0
        Left = 0.0
        Responses = 0.0
        Solves = 0
        Exploration = Briefly
        Key = key
    }

    /// The context of a step, after so many evaluations.
    let allowed (allowance: Allowance) (spent: float) (key: Key) (context: Context) : Context = {
        context with
            Spent = spent
            Left = float allowance.Evaluations
            Responses = float allowance.Responses
            Solves = allowance.Solves
            Exploration = allowance.Exploration
            Key = key
    }

    /// What a run within this one may spend, given its share of the evaluations.
    let allowance (exploration: Exploration) (left: float) (context: Context) : Allowance = {
        Evaluations = int64 (min left 1e18)
        Responses = int64 (min context.Responses 1e18)
        Solves = context.Solves
        Exploration = exploration
    }

    /// The context for a part of an iteration, with randomness of its own.
    let part (index: int) (context: Context) : Context = { context with Key = Key.child index context.Key }

    /// The context after some more evaluations.
    let after (spent: float) (context: Context) : Context = {
        context with
            Spent = context.Spent + spent
            Left = context.Left - spent
    }

/// Steps that a failed evaluation can cut short.
[<RequireQualifiedAccess>]
module internal Attempt =
    let bind (next: 'T -> Ask<'U option>) (attempt: Ask<'T option>) : Ask<'U option> =
        attempt |> Ask.bind (Option.map next >> Option.defaultValue (Done None))

    let map (change: 'T -> 'U) (attempt: Ask<'T option>) : Ask<'U option> = Ask.map (Option.map change) attempt

    let both (first: Ask<'T option>) (second: Ask<'U option>) : Ask<('T * 'U) option> =
        Ask.both first second |> Ask.map (fun (a, b) -> Option.map2 (fun a b -> a, b) a b)

    let all (attempts: Ask<'T option>[]) : Ask<'T[] option> =
        Ask.all attempts
        |> Ask.map (fun found -> if Array.forall Option.isSome found then Some(Array.choose id found) else None)

    /// The result, with the number of evaluations that were asked for.
    let counted (attempt: Ask<'T option>) : Ask<('T * float) option> =
        Ask.counted attempt
        |> Ask.map (fun (found, spent) -> found |> Option.map (fun result -> result, float spent))

    let finite (value: float) : float option =
        if System.Double.IsFinite value then Some value else None

/// `attempt { ... }` is `ask { ... }` that ends with None as soon as a part of it does.
type internal AttemptBuilder() =
    member _.Return(result: 'T) : Ask<'T option> = Done(Some result)
    member _.ReturnFrom(attempt: Ask<'T option>) : Ask<'T option> = attempt
    member _.Bind(attempt: Ask<'T option>, next: 'T -> Ask<'U option>) : Ask<'U option> = Attempt.bind next attempt
    member _.MergeSources(first: Ask<'T option>, second: Ask<'U option>) : Ask<('T * 'U) option> =
        Attempt.both first second

[<AutoOpen>]
module internal AttemptExpression =
    let attempt: AttemptBuilder = AttemptBuilder()

    /// An ask that cannot fail, inside an attempt.
    let surely (ask: Ask<'T>) : Ask<'T option> = Ask.map Some ask
