namespace Zbo.Verification

open FsCheck
open FsCheck.FSharp
open MathNet.Numerics.Distributions
open MathNet.Numerics.Statistics
open Zbo.Core

/// An estimator at a site, from so many samples. `Estimators.gradientX` is one.
type Estimator = Site -> int -> Key -> Ask<Estimate<float[]>>

/// Ready properties. Each takes its tolerance from its own standard errors, and shrinks a case that fails.
[<RequireQualifiedAccess>]
module Verify =
    /// The chance, at most, that one case fails code which is right, where its means are close to normal.
    [<Literal>]
    let FalseAlarms = 1e-6

    /// A bias is sought in so many estimates, of so many samples each.
    [<Literal>]
    let private Estimates = 250

    [<Literal>]
    let private Samples = 800

    /// A rate is measured between a budget and this share of it.
    [<Literal>]
    let private Span = 64L

    let private stated (name: string) : string =
        $"{name} (false alarms: under {FalseAlarms:G1} a case)"

    let private property (name: string) (largest: int) (check: Case -> Finding list) : Property =
        Claim.toProperty { Claim.create (stated name) check with Largest = largest }

    let private estimates (count: int, samples: int) (estimator: Estimator) (case: Case) : float[][] =
        Sampling.draws count case (estimator (Quadratic.site case) samples) |> Array.map _.Mean

    /// A smooth cost is probed with this share of the case's radii, at which the paper's bound on the bias is about 1% of the gradient.
    [<Literal>]
    let private Narrowing = 0.01

    let private meansOnQuadratic (exact: Case -> float[]) (estimator: Estimator) (case: Case) : Finding list =
        let truth, found = exact case, estimates (Estimates, Samples) estimator case
        if found[0].Length <> truth.Length then
            invalidArg (nameof estimator) $"The estimate has {found[0].Length} entries, but must have {truth.Length}."
        let length = Vec.norm truth
        let widest = (1.0 + length) * sqrt (float Estimates) / Finding.Errors
        // A wrong scale shows best along the exact value.
        Finding.meanIs widest length (found |> Array.map (fun one -> Vec.dot one truth / max length 1e-300))
        :: Finding.meansAre widest truth found

    /// On one of the smooth costs, the estimator's mean is as near the gradient in x as the paper's bound says.
    let private meanOnSmooth (estimator: Estimator) (case: Case) : Finding =
        let narrow = { case with Eta = Narrowing * case.Eta; Mu = Narrowing * case.Mu }
        let cost = let all = Smooth.costs case in all[case.Draw % all.Length]
        let truth, bias =
            cost.Gradient[.. case.N - 1], Smooth.bias cost (narrow.Eta, case.N) (narrow.Mu, case.M)
        Sampling.drawsOn (Costs.seeded cost.Of cost.Of) Estimates case (estimator (Quadratic.site narrow) (Samples / 4))
        |> Array.map _.Mean
        |> Finding.meanWithin (bias, 1.0 + Vec.norm truth) truth

    /// On quadratics, the estimator's mean is the exact value, such as `Quadratic.slopeInY`. An error of 1 + ‖exact‖ always
    /// fails, so wild samples cannot hide a bias.
    let unbiasedFor (exact: Case -> float[]) (estimator: Estimator) : Property =
        property "The estimator is unbiased" 4 (meansOnQuadratic exact estimator)

    /// The estimator's mean is the gradient in x: exactly on quadratics, and on other smooth costs within the paper's bound
    /// on the bias of smoothing at the site's radii.
    let unbiased (estimator: Estimator) : Property =
        property "The estimator is unbiased" 4 (fun case ->
            meansOnQuadratic Quadratic.slopeInX estimator case @ [ meanOnSmooth estimator case ])

    /// Squared distances of estimates from their mean, each times the evaluations that an estimate takes.
    let private scatter (count: int, samples: int) (estimator: Estimator) (case: Case) : float[] =
        let found, spent =
            Sampling.draws count case (estimator (Quadratic.site case) samples >> Ask.counted) |> Array.unzip
        let centre = found |> Array.map _.Mean |> Array.transpose |> Array.map Array.average
        found
        |> Array.map (fun one -> Quadratic.distance one.Mean centre ** 2.0 * Array.averageBy float spent)

    /// The estimator's variance falls at least as one over the evaluations that it takes.
    let variance (estimator: Estimator) : Property =
        property "The variance falls as 1/N" 4 (fun case -> [
            scatter (1000, 128) estimator case |> Finding.meanAtMostOf (scatter (8000, 8) estimator case)
        ])

    /// For the same evaluations, the estimator has no more variance than the reference.
    let noNoisierThan (reference: Estimator) (estimator: Estimator) : Property =
        property "The variance is at most the reference's" 4 (fun case -> [
            scatter (4000, 32) estimator case |> Finding.meanAtMostOf (scatter (4000, 32) reference case)
        ])

    let private exponentOf (case: Case) (exponents: float[]) : string =
        let struct (mean, deviation) = Statistics.MeanStandardDeviation exponents
        let margin =
            StudentT.InvCDF(0.0, 1.0, float (exponents.Length - 1), 0.975) * deviation
            / sqrt (float exponents.Length)
        if System.Double.IsNaN mean then
            $"With {case.N} + {case.M} variables a run failed or diverged, so no exponent was measured."
        else
            System.FormattableString.Invariant
                $"With {case.N} + {case.M} variables the exponent is {mean:F2} (95%% interval {mean - margin:F2} to {mean + margin:F2}, from {exponents.Length} runs)."

    /// The gap to ψ's minimum falls at least as the evaluations to the minus `power`, in a typical run, between a 64th
    /// of the budget and the whole. Cases have noise, and up to two variables at each level. Each case prints the exponent
    /// that it measured, with its 95% interval.
    let rate (power: float, budget: int64) (create: Problem -> Key -> Method<'State>) : Property =
        if not (power > 0.0) || budget < 10L * Span then
            invalidArg (nameof power) $"power must be positive, and budget at least {10L * Span}."
        Prop.forAll (Quadratic.cases 2) (fun generated ->
            let case = { generated with Noise = max 0.3 generated.Noise }
            let gap (allowed: int64) (index: int) =
                let ended =
                    create (Quadratic.problem case) (Sampling.key case index)
                    |> Solve.run allowed (Quadratic.costs case)
                if ended.Stop.IsDiverged || ended.Stop.IsFailed then
                    nan
                else
                    Quadratic.gap case ended.Assessment.Answer.X
            // A gap at the level of rounding has nothing left to fall by.
            let fitted (index: int) =
                match gap (budget / Span) index, gap budget index with
                | _, late when late < 1e-20 -> 2.0 * power
                | early, late -> log (early / late) / log (float Span)
            let exponents = Sampling.sequentially power 256 fitted
            let measured = exponentOf case exponents
            System.Console.WriteLine measured
            Claim.holds (stated $"The gap falls at its rate. {measured}") (Sampling.reaches power exponents))

    let private theorem
        (coarsest: float)
        (schedule: float -> Theorem.Scheduled<'Inner>)
        (start: 'Inner)
        (subject: Theorem.Subject)
        : Property =
        Theorem.requireCovered subject
        schedule coarsest |> ignore
        let cases = Gen.zip (Gen.elements [ coarsest; coarsest / 2.0 ]) (Gen.choose (0, 1_000_000_000))
        let coarser (epsilon: float, seed: int) =
            if epsilon < coarsest then Seq.singleton (coarsest, seed) else Seq.empty
        Prop.forAll (Arb.fromGenShrink (cases, coarser)) (fun (epsilon, seed) ->
            let key = Key.ofSeed seed
            let part, finding =
                match Theorem.descent subject (schedule epsilon) start (Key.child 0 key) with
                | part, finding when not (finding.Strain <= 1.0) -> part, finding
                | _ -> Theorem.accuracy subject schedule start epsilon (Key.child 1 key)
            Claim.holds (stated $"E‖∇ψ(x_R)‖² falls as a power of ε, since {part}") finding)

    /// Algorithm 3's theorem on a problem of your own. It checks the two steps from which E‖∇ψ(x_R)‖² = O(ε) follows: a run
    /// keeps to the descent lemma with your constants, and the error of its hypergradient falls with ε. It refuses bounds
    /// on y, and noise that the seed does not replay.
    let penaltyTheorem
        (constants: Smoothness)
        (hypergradient: float[] -> float[])
        (costs: Costs)
        (problem: Problem)
        : Property =
        let schedule (epsilon: float) : Theorem.Scheduled<Followers> =
            let planned =
                (Theorems.penalty constants epsilon (problem.StartX.Length, problem.StartY.Length)).Settings
            let inX, inY = planned.RadiusX / Theorem.Beyond, planned.RadiusY / Theorem.Beyond
            let settings = planned |> Penalty.radii inX inY |> Penalty.penalty (Theorem.Beyond * planned.Penalty)
            { Pass = Penalty.pass settings problem; Radius = max inX inY }
        theorem 0.1 schedule (Penalty.start problem) {
            Constants = constants
            Hypergradient = hypergradient
            Costs = costs
            Problem = problem
        }

    /// The same for Algorithm 2, which takes many more evaluations.
    let hessianTheorem
        (constants: Smoothness)
        (hypergradient: float[] -> float[])
        (costs: Costs)
        (problem: Problem)
        : Property =
        let schedule (epsilon: float) : Theorem.Scheduled<Adjoined> =
            let planned =
                (Theorems.hessian constants epsilon (problem.StartX.Length, problem.StartY.Length)).Settings
            let upper, lower = fst planned.UpperRadii / Theorem.Beyond, fst planned.LowerRadii / Theorem.Beyond
            let settings = planned |> Hessian.radii Upper upper upper |> Hessian.radii Lower lower lower
            { Pass = Hessian.pass settings problem; Radius = max upper lower }
        theorem 0.6 schedule (Hessian.start problem) {
            Constants = constants
            Hypergradient = hypergradient
            Costs = costs
            Problem = problem
        }
