/// Problems that are stated by name, with every call logged.
module Unit.Contracts

open System
open System.Collections.Concurrent
open Zbo

type Log = ConcurrentQueue<Level * float[] * float[]>

let followers = [ FollowerKind.Cost; FollowerKind.Solver; FollowerKind.Both ]

/// The follower answers with `demand` at x, and the leader pays `paid` at x and that y. Its noise is `shake` of the seed.
let stated
    (follower: FollowerKind)
    (shake: int -> float)
    (demand: NamedValues -> float, paid: NamedValues -> float -> float)
    (blank: BilevelProblem)
    =
    let log = Log()
    let logged level (x: NamedValues) (y: NamedValues) (value: 'T) =
        log.Enqueue((level, x.ToArray(), y.ToArray()))
        value
    let upper = NamedObjective(fun x y seed -> logged Level.Upper x y (paid x y["demand"] + shake seed))
    let lower =
        NamedObjective(fun x y _ -> logged Level.Lower x y (let d = y["demand"] - demand x in d * d + pown d 4 / 10.0))
    let solver = NamedSolver(fun x y _ -> logged Level.Respond x y [ demand x ])
    let problem =
        match follower with
        | FollowerKind.Cost -> blank.WithNamedCosts(upper, lower)
        | FollowerKind.Solver -> blank.WithNamedSolver(upper, solver)
        | _ ->
            let ofX, ofY = blank.Reader Level.Upper, blank.Reader Level.Lower
            blank
                .WithNamedCosts(upper, lower)
                .WithSolver(FollowerSolver(fun x y seed -> solver.Invoke(ofX.Invoke x, ofY.Invoke y, seed)))
    problem, log

let calm (_: int) = 0.0

let declared (x: Variable list) =
    BilevelProblem.FromVariables(x, [ Variable.Real "demand" ])

/// A copy of a record with one of its init-only properties set.
let changed (name: string) (value: obj) (problem: BilevelProblem) =
    let copy = typeof<BilevelProblem>.GetMethod("<Clone>$").Invoke(problem, [||]) :?> BilevelProblem
    typeof<BilevelProblem>.GetProperty(name).SetValue(copy, value)
    copy

let exact = changed "UpperNoise" NoiseKind.None >> changed "LowerNoise" NoiseKind.None

let solves (log: Log) = [
    for level, x, _ in log do
        if level = Level.Respond then
            x
]

/// Three contracts. The flat one looks best at the start, but the tiered one, banded with 4.7 and a fee of 0.02, has ψ = 0.
let offers = [
    Variable.Choice("contract", [ "flat"; "peak"; "tiered" ])
    Variable.Real("price", 0.0, 10.0).StartingAt 5.0
    Variable.Integer("hours", 1.0, 12.0).StartingAt(2.0).When("contract", [ "peak" ])
    Variable.Choice("tiers", [ "even"; "banded" ]).When("contract", [ "tiered" ])
    Variable.Listed("band", [ 1.0; 2.2; 4.7; 10.0; 22.0 ]).StartingAt(22.0).When("tiers", [ "banded" ])
    Variable.Real("fee", 1e-4, 1.0).Logarithmic().StartingAt(0.3).When("contract", [ "tiered" ])
]

let tariff =
    (fun (x: NamedValues) -> 10.0 - x["price"]),
    fun (x: NamedValues) (demand: float) ->
        match x.Choice "contract" with
        | "flat" -> 1.0 + square (demand - 5.0) / 10.0
        | "peak" -> 0.6 + square (demand - 3.0) / 10.0 + square (x["hours"] - 7.0) / 20.0
        | _ ->
            let band = if x.Has "band" then square (log (x["band"] / 4.7)) / 2.0 else 0.8
            square (demand - 8.0) / 10.0 + band + square (Math.Log10(x["fee"] / 0.02))
