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

/// What a run answers for.
type internal Role =
    /// Its answer is the user's, so it searches y's whole box for a better answer, and x's for a feasible point.
    | Whole
    /// It starts where the follower has been solved, with the integers held, and searches y's box alone.
    | Polishing
    /// A larger search does both for it.
    | Part

/// What one iteration of Auto is given.
[<NoEquality; NoComparison>]
type internal Context = {
    Task: Problem
    /// Where the black box may be called, though the task may hold x still.
    Callable: Region
    Layout: Layout
    Aim: Goal
    Role: Role
    /// The caller's tolerance, if there is one.
    Wanted: float option
    /// How far ψ had fallen before this run began, in a search that it is part of.
    Fallen: float
    /// What is known of ψ from before this run.
    Earlier: Recalled list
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
        Role = Whole
        Wanted = tolerance
        Fallen = 0.0
        Earlier = []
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

    /// A number of evaluations, which may be infinite.
    let private count (evaluations: float) : int64 =
        System.Int64.CreateSaturating evaluations

    /// What a run within this one may spend, given its share of the evaluations.
    let allowance (exploration: Exploration) (left: float) (context: Context) : Allowance = {
        Evaluations = count left
        Responses = count context.Responses
        Solves = context.Solves
        Exploration = exploration
    }

    /// How many repeats of some cost so many evaluations pay for. More than a million would only fill the memory.
    let repeats (evaluations: float) (each: float) : int = int (min 1e6 (evaluations / each))

    /// The context for a part of an iteration, with randomness of its own.
    let part (index: int) (context: Context) : Context = { context with Key = Key.child index context.Key }

    /// The context with x fixed at a pair's, which is its start.
    let heldAt (x: float[], y: float[]) (context: Context) : Context = {
        context with
            Task = Problem.held { context.Task with StartX = x; StartY = y }
    }

    /// The context after some more evaluations.
    let after (spent: float) (context: Context) : Context = {
        context with
            Spent = context.Spent + spent
            Left = context.Left - spent
    }
