/// The two steps of the theorems' proof, as checks on a caller's problem. The theorems hide a constant, and at any one ε
/// the error may lie far below their bound, so no rate can be asked of a whole run.
[<RequireQualifiedAccess>]
module internal Zbo.Verification.Theorem

open MathNet.Numerics.Statistics
open Zbo.Core

/// One of the paper's methods under its theorem's schedule for some ε.
[<NoEquality; NoComparison>]
type Scheduled<'Inner> = {
    Pass: Key -> int -> float[] -> 'Inner -> Ask<Pass<'Inner> option>
    /// The widest radius of a first difference.
    Radius: float
}

/// A caller's problem, with what the theorems need to know of it.
[<NoEquality; NoComparison>]
type Subject = {
    Constants: Smoothness
    Hypergradient: float[] -> float[]
    Costs: Costs
    Problem: Problem
}

/// The theorems bound the radii from above and λ from below. Going this far beyond both costs no evaluation, and keeps
/// their bias small in whatever units the problem has.
[<Literal>]
let Beyond = 100.0

/// The steps of a run. The descent lemma holds for any number.
[<Literal>]
let private Steps = 48

/// The error is compared between ε and ε over this.
[<Literal>]
let private Finer = 8

/// Each pass shrinks the inner loops' error by e or more, so this many forget where they began.
[<Literal>]
let private Settling = 16

[<Literal>]
let private Comparisons = 24

/// Throws an ArgumentException for a problem that the theorems do not cover.
let requireCovered (subject: Subject) : unit =
    let problem = subject.Problem
    Problem.check problem
    let x, y = problem.StartX, problem.StartY
    let isReplayed (cost: Cost) =
        let value () = cost (Array.copy x) (Array.copy y) 1
        value () = value ()
    if problem.YBox |> Option.exists (Box.isUnbounded >> not) then
        invalidArg (nameof problem) "The theorems do not cover bounds on y, which put kinks into ψ."
    if not (isReplayed subject.Costs.Upper && isReplayed subject.Costs.Lower) then
        invalidArg "costs" "The theorems need costs that give the same number again for the same point and seed."
    if (subject.Hypergradient x).Length <> x.Length then
        invalidArg "hypergradient" $"The hypergradient must have {x.Length} entries."

let private passAt
    (subject: Subject)
    (method: Scheduled<'Inner>)
    (key: Key)
    (x: float[])
    (inner: 'Inner)
    : Pass<'Inner> =
    method.Pass key 0 x inner
    |> Ask.run subject.Costs
    |> Option.defaultWith (fun () -> invalidArg "costs" "The theorems need costs that are finite everywhere.")

/// The squared error of a direction. A variable that its bounds fix is never probed, and does not count.
let private squaredError (subject: Subject) (exact: float[]) (direction: float[]) : float =
    let box = Region.box subject.Problem.XRegion |> Option.defaultValue (Box.unbounded exact.Length)
    Vec.subtract direction exact
    |> Array.mapi (fun i error -> if box.Min[i] < box.Max[i] then error * error else 0.0)
    |> Array.sum

/// The square of the bias that smoothing may leave in a hypergradient (Nesterov and Spokoiny, 2017).
let private smoothing (subject: Subject) (method: Scheduled<'Inner>) : float =
    let known, size = subject.Constants, subject.Problem.StartX.Length + subject.Problem.StartY.Length
    let curvature =
        max known.UpperSmoothness known.HyperSmoothness * known.LowerSmoothness / known.LowerConvexity
    (curvature * method.Radius * float (size + 3) ** 1.5 / 2.0) ** 2.0

/// The descent lemma, which holds on every run if the constants are right. With α = 1/(5L), the squared gradient
/// mappings of the directions add up to at most 2.5 Δ/α plus 1.25 times the directions' squared errors.
let descent (subject: Subject) (method: Scheduled<'Inner>) (start: 'Inner) (key: Key) : string * Finding =
    let smoothness = subject.Constants.HyperSmoothness
    let step, slack = 1.0 / (5.0 * smoothness), smoothing subject method
    let advance (x: float[], inner: 'Inner) (k: int) =
        let exact, found = subject.Hypergradient x, passAt subject method (Key.child k key) x inner
        let next = Region.descend subject.Problem.XRegion step x found.Direction
        let length, change = Quadratic.distance x next, Quadratic.distance exact (subject.Hypergradient next)
        // The 1% is for a constant that was rounded.
        let lipschitz = Finding.atMost (1.01 * smoothness * length + sqrt slack) change
        (lipschitz, (length / step) ** 2.0, squaredError subject exact found.Direction), (next, found.Carried)
    // A step that is too long makes the run diverge, so it ends at the first sign of that.
    let rec from (k: int) (state: float[] * 'Inner) (mappings: float) (errors: float) =
        match advance state k with
        | (lipschitz, _, _), _ when not (lipschitz.Strain <= 1.0) -> "∇ψ keeps to HyperSmoothness", lipschitz
        | (_, mapping, error), next when k < Steps -> from (k + 1) next (mappings + mapping) (errors + error)
        | _ ->
            "the steps keep to InitialGap",
            Finding.atMost (2.5 * subject.Constants.InitialGap / step + 1.25 * errors) mappings
    from 0 (subject.Problem.StartX, start) 0.0 0.0

/// The directions' mean squared error at the start is O(ε). It must fall at least as the root of ε, beyond the doubt of
/// a t-test. Both sides get about as many samples, so that a rare scenario is met as often on each.
let accuracy
    (subject: Subject)
    (schedule: float -> Scheduled<'Inner>)
    (start: 'Inner)
    (epsilon: float)
    (key: Key)
    : string * Finding =
    let x, coarse, fine = subject.Problem.StartX, schedule epsilon, schedule (epsilon / float Finer)
    let exact = subject.Hypergradient x
    let errors (method: Scheduled<'Inner>) (part: int) (count: int) (from: 'Inner) =
        Array.init count (fun k -> key |> Key.child part |> Key.child k)
        |> Array.mapFold
            (fun inner own ->
                let found = passAt subject method own x inner
                squaredError subject exact found.Direction, found.Carried)
            from
    let rough, settled = errors coarse 0 (Finer * (Settling + Comparisons)) start
    let close, _ = errors fine 1 (Settling + Comparisons) settled
    let allowed =
        Array.chunkBySize Finer rough
        |> Array.map (fun group -> Array.average group / sqrt (float Finer) + smoothing subject fine)
    let excess = (Vec.subtract close allowed)[Settling..]
    let doubt = Sampling.allowance Comparisons (Statistics.StandardDeviation excess)
    "the error of the hypergradient falls",
    Finding.atMost (Array.average allowed[Settling..] + doubt) (Array.average close[Settling..])
