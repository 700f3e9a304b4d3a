namespace Zbo.Problems

open System
open System.Collections.Generic

/// A problem of a suite, with the relative gap that counts as solved. It is made afresh from each run's seed, so that
/// noise which no seed replays is the same whenever that run is repeated.
[<Sealed; StructuredFormatDisplay("{Name}")>]
type SuiteEntry
    /// An entry whose problem is made from each run's seed.
    (make: Func<int, ReadyProblem>, target: float) =
    do ArgumentNullException.ThrowIfNull(make, nameof make)

    do
        if not (target > 0.0 && target < 1.0) then
            invalidArg (nameof target) "The target is a share of the start's gap, and must lie between 0 and 1."

    let name = lazy (make.Invoke 0).Name

    /// An entry whose problem is the same for every seed.
    new(problem: ReadyProblem, target: float) = SuiteEntry((fun _ -> problem), target)

    /// The problem's name.
    member _.Name: string = name.Value

    /// The relative gap that counts as solved.
    member _.Target: float = target

    /// The problem for a run with this seed.
    member _.Make(seed: int) : ReadyProblem = make.Invoke seed

    override this.ToString() : string = this.Name

module private Entries =
    let exact (problem: ReadyProblem) : SuiteEntry = SuiteEntry(problem, 1e-4)

    let rounded (digits: int) (problem: ReadyProblem) : SuiteEntry =
        SuiteEntry(problem.Rounded digits, 1e-3)

    let seeded (problem: ReadyProblem) : SuiteEntry =
        SuiteEntry(problem.WithSeededNoise 0.5, 1e-2)

    let fresh (problem: ReadyProblem) : SuiteEntry =
        SuiteEntry((fun seed -> problem.WithFreshNoise(0.02, seed)), 1e-2)

    let multiplying (problem: ReadyProblem) : SuiteEntry =
        SuiteEntry((fun seed -> problem.WithMultiplyingNoise(0.003, seed)), 1e-2)

    let logistic (seed: int) : SuiteEntry =
        let struct (training, validation, _) = LogisticPenalties.BreastCancerSplit seed
        SuiteEntry(LogisticPenalties(training, validation).Ready, 1e-2)

/// Named sets of problems with exact answers, on which methods can be compared.
[<AbstractClass; Sealed>]
type Suites =
    /// Six problems of up to 4 + 4 variables, for a first look that takes seconds. Three are exact, and three noisy.
    static member Small() : IReadOnlyList<SuiteEntry> = [|
        Entries.exact (Synthetic.Quadratic(3, 3, 10.0, 201))
        Entries.exact (Synthetic.Curved(2, 4, 10.0, 202))
        Entries.exact (Synthetic.Curved(4, 2, 10.0, 203).WithVariableUnits(2.0, false, 1))
        Entries.seeded (Synthetic.Quadratic(2, 2, 10.0, 204))
        Entries.seeded (Synthetic.Curved(3, 3, 10.0, 205))
        Entries.fresh (Synthetic.Curved(2, 2, 10.0, 206))
    |]

    /// Eighteen generated problems, of the kinds that Auto's constants were chosen on.
    static member Development() : IReadOnlyList<SuiteEntry> = [|
        Entries.exact (Synthetic.Quadratic(10, 10, 10.0, 1))
        Entries.exact (Synthetic.Quadratic(10, 10, 1e4, 2))
        Entries.exact (Synthetic.Curved(1, 1, 10.0, 3))
        Entries.exact (Synthetic.Curved(10, 10, 10.0, 4))
        Entries.exact (Synthetic.Curved(10, 10, 1e4, 5))
        Entries.exact (Synthetic.Curved(100, 4, 10.0, 6))
        Entries.exact (Synthetic.Curved(4, 100, 100.0, 7))
        Entries.exact (Synthetic.Bounded(12, 12, 10.0, 8))
        Entries.exact (Synthetic.Curved(8, 8, 10.0, 9).WithVariableUnits(4.0, true, 1))
        Entries.exact (Synthetic.Curved(8, 8, 10.0, 10).WithVariableUnits(2.0, false, 1))
        Entries.rounded 6 (Synthetic.Curved(8, 8, 10.0, 11))
        Entries.logistic 2
        Entries.seeded (Synthetic.Quadratic(10, 10, 10.0, 12))
        Entries.seeded (Synthetic.Curved(6, 6, 10.0, 13))
        Entries.seeded (Synthetic.Bounded(6, 6, 10.0, 14))
        Entries.fresh (Synthetic.Curved(5, 5, 10.0, 15))
        Entries.fresh (Synthetic.Bounded(6, 6, 10.0, 16))
        Entries.multiplying (Synthetic.Curved(5, 5, 10.0, 17))
    |]

    /// Ten more of those kinds, with other seeds, sizes and combinations.
    static member HeldOut() : IReadOnlyList<SuiteEntry> = [|
        Entries.exact (Synthetic.Curved(30, 30, 1e3, 101))
        Entries.exact (Synthetic.Bounded(60, 3, 10.0, 102))
        Entries.exact (Synthetic.Bounded(3, 60, 1e4, 103))
        Entries.exact (Synthetic.Bounded(9, 9, 100.0, 104).WithVariableUnits(4.0, true, 2).WithCostUnits(1e-12, 0.0))
        Entries.rounded 7 (Synthetic.Bounded(9, 6, 10.0, 105))
        Entries.logistic 106
        Entries.seeded (Synthetic.Curved(20, 3, 100.0, 107))
        Entries.seeded (Synthetic.Curved(1, 1, 10.0, 108))
        Entries.fresh (Synthetic.Curved(3, 12, 100.0, 109))
        Entries.multiplying (Synthetic.Bounded(4, 4, 10.0, 110))
    |]

    /// Four problems that tune a least-squares fit on the embedded data, whole and in mini-batches.
    static member Data() : IReadOnlyList<SuiteEntry> = [|
        for batch, target in [ 0, 1e-2; 16, 0.25 ] do
            SuiteEntry(MiniBatches.OnDigits(batch, 2), target)
            SuiteEntry(MiniBatches.OnBreastCancer(batch, 2), target)
    |]

    /// SMD1 to SMD12 with 2 + 3 variables. Each seed has its own start.
    static member Smd() : IReadOnlyList<SuiteEntry> = [|
        for number in 1..12 -> SuiteEntry((fun seed -> Smd.Create(number, 2, 3, seed)), 1e-4)
    |]
