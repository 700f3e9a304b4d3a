/// Small problems and helpers that many tests share.
[<AutoOpen>]
module Unit.Support

open System
open System.IO
open Expecto
open Zbo

let objective (cost: float[] -> float[] -> int -> float) =
    Objective(fun x y seed -> cost (x.ToArray()) (y.ToArray()) seed)

let problemOf
    (upper: float[] -> float[] -> float)
    (lower: float[] -> float[] -> float)
    (x: float list)
    (y: float list)
    =
    BilevelProblem(objective (fun x y _ -> upper x y), objective (fun x y _ -> lower x y), x, y)

let square (value: float) = value * value

/// The leader wants x = 1 and y = 3, and the follower copies x, so the answer is x = 2.
let simpleUpper (x: float[]) (y: float[]) =
    square (x[0] - 1.0) + square (y[0] - 3.0)

let simpleLower (x: float[]) (y: float[]) = square (y[0] - x[0])

let simple () =
    problemOf simpleUpper simpleLower [ 0.0 ] [ 0.0 ]

let boxed (low: float list) (high: float list) = FeasibleSet.Box(low, high)

let bounded upper lower (x: float list) (y: float list) xSet ySet =
    BilevelProblem(
        objective (fun x y _ -> upper x y),
        objective (fun x y _ -> lower x y),
        x,
        y,
        XSet = xSet,
        YSet = ySet
    )

/// The problem with every call passed through a function, which gets the level, the point and the plain value.
let intercept (change: Level -> float[] -> float[] -> int -> float -> float) (problem: BilevelProblem) =
    let through level (cost: Objective) =
        objective (fun x y seed -> change level x y seed (cost.Invoke(ReadOnlySpan x, ReadOnlySpan y, seed)))
    BilevelProblem(
        through Level.Upper problem.Upper,
        through Level.Lower problem.Lower,
        problem.StartX,
        problem.StartY,
        XSet = problem.XSet,
        YSet = problem.YSet
    )

/// The problem, and the number of calls made to it.
let counting (problem: BilevelProblem) =
    let calls = ref 0L
    problem
    |> intercept (fun _ _ _ _ value ->
        Threading.Interlocked.Increment &calls.contents |> ignore
        value),
    calls

let solveWith (method: BilevelMethod) (budget: int) (problem: BilevelProblem) =
    Bilevel.Solve(problem, SolveOptions(Method = method, MaxEvaluations = int64 budget, Seed = 1))

let solve (problem: BilevelProblem) = Bilevel.Solve problem

let penalty =
    PenaltyMethod(
        OuterStep = 0.05,
        InnerStep = 0.01,
        InnerIterations = 20.0,
        BatchSize = 10.0,
        Penalty = 100.0,
        RadiusX = 1e-5,
        RadiusY = 1e-5
    )

let hessian =
    HessianMethod(
        OuterStep = 0.02,
        InnerStep = 0.01,
        InnerIterations = 20.0,
        BatchSize = 20.0,
        InverseStep = 1e-3,
        InverseIterations = 30.0,
        UpperRadiusX = 1e-5,
        UpperRadiusY = 1e-5,
        LowerRadiusX = 1e-4,
        LowerRadiusY = 1e-4
    )

let methods: (string * BilevelMethod) list = [
    "auto", AutoMethod()
    "penalty", penalty
    "hessian", hessian
    "zdsbaf", HessianMethod.Zdsbaf
]

let near (tolerance: float) (expected: float) (actual: float) =
    Expect.isLessThanOrEqual (abs (actual - expected)) tolerance $"expected {expected}, got {actual}"

let nearAll tolerance (expected: seq<float>) (actual: seq<float>) =
    Expect.equal (Seq.length actual) (Seq.length expected) "length"
    Seq.iter2 (near tolerance) expected actual

let same (expected: BilevelResult) (actual: BilevelResult) =
    Expect.equal (actual.ToJson()) (expected.ToJson()) "the results differ"

/// No call was made beyond those that the result counts, but for the few with which each resume checks the model.
let onlyRechecked (resumes: int) (counted: int64) (made: int64) =
    Expect.isTrue (counted <= made && made <= counted + 2L * int64 resumes) $"{made} calls, of which {counted} count"

let mentions (part: string) (text: string) =
    Expect.stringContains text part "the message"

let thrown<'E when 'E :> exn> (action: unit -> obj) : 'E =
    try
        action () |> ignore
        failtest $"no {typeof<'E>.Name} was thrown"
    with :? 'E as error ->
        error

/// The message of the ArgumentException that an action throws.
let refusal (action: unit -> 'T) =
    (thrown<ArgumentException>(action >> box)).Message

/// Runs a test in a new folder, whose name has a space and an accent.
let inFolder (test: string -> unit) =
    let folder = Directory.CreateTempSubdirectory "zbo test é "
    try
        test folder.FullName
    finally
        folder.Delete true

let sample (name: string) =
    Path.Combine(AppContext.BaseDirectory, "samples", name)

/// FsCheck with a fixed seed.
let seeded = { FsCheckConfig.defaultConfig with maxTest = 500; replay = Some(7UL, 11UL, None) }

type Watcher(onIteration: SolveProgress -> unit) =
    interface IProgress<SolveProgress> with
        member _.Report value = onIteration value
