namespace Zbo.Verification

open MathNet.Numerics.Distributions
open MathNet.Numerics.Statistics
open Zbo.Core

/// Independent draws, which a case's seed replays.
[<RequireQualifiedAccess>]
module Sampling =
    /// The key of a case's draw with this index.
    let key (case: Case) (index: int) : Key = Key.child index (Key.ofSeed case.Draw)

    /// So many results of an ask on these costs, each from a key of its own.
    let drawsOn (costs: Costs) (count: int) (case: Case) (draw: Key -> Ask<'T>) : 'T[] =
        Array.init count (key case >> draw >> Ask.run costs)

    /// The same on the case's own costs.
    let draws (count: int) (case: Case) (draw: Key -> Ask<'T>) : 'T[] =
        drawsOn (Quadratic.costs case) count case draw

    /// Where x stands at the start of a double loop and after each iteration. Once it has diverged, that is infinity.
    let leaders (costs: Costs) (method: Method<LoopState<'Inner>>) : float[][] = [|
        for { State = state } in Solve.states System.Int64.MaxValue costs method ->
            if state.Diverged then Array.map (fun _ -> infinity) state.Leader else state.Leader
    |]

    /// How far the mean of so many draws falls to one side of its expectation once in 1e8, by Student's t.
    let internal allowance (count: int) (deviation: float) : float =
        deviation / sqrt (float count) * StudentT.InvCDF(0.0, 1.0, float (count - 1), 1.0 - 1e-8)

    /// Draws of a costly measurement. They double from 16 while it is in doubt whether their mean reaches the claim, up to `most`.
    let internal sequentially (claimed: float) (most: int) (measure: int -> float) : float[] =
        let rec from (sofar: float[]) =
            let all = Array.append sofar (Array.init (max 16 sofar.Length) ((+) sofar.Length >> measure))
            let struct (mean, deviation) = Statistics.MeanStandardDeviation all
            let isInDoubt = mean - 3.0 * deviation / sqrt (float all.Length) < claimed
            if isInDoubt && mean + allowance all.Length deviation >= claimed && 2 * all.Length <= most then
                from all
            else
                all
        from [||]

    /// The mean of such draws is at least the claim. Each look fails a true claim once in 1e8, by Student's t.
    let internal reaches (claimed: float) (draws: float[]) : Finding =
        let struct (mean, deviation) = Statistics.MeanStandardDeviation draws
        {
            Finding.atLeast claimed (mean + min (allowance draws.Length deviation) claimed) with
                Measured = mean
        }
