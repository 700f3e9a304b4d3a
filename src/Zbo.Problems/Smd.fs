namespace Zbo.Problems

open System
open Zbo.Core

/// One SMD problem, in x = (a, b) and y = (c, d). The follower ties each d to a b, by the link.
[<NoEquality; NoComparison>]
type private SmdTerms = {
    /// The leader's terms in a and in c, and the follower's.
    UpperInA: float[] -> float
    UpperInC: float[] -> float
    LowerInA: float[] -> float
    LowerInC: float[] -> float
    Link: float -> float -> float
    /// The follower's best c, in every entry, and its best d for a b.
    BestC: float
    BestD: float -> float
    RangeOfB: float * float
    RangeOfD: float * float
}

/// The formulas of Sinha, Malo and Deb (2014), "Test problem construction for single-objective bilevel optimization".
module private SmdFormulas =
    /// How far a range stays from a pole of tan or log.
    [<Literal>]
    let private Inset = 1e-5

    let wide: float * float = -5.0, 10.0

    let squares (v: float[]) : float = Vec.dot v v

    let fromTwo (v: float[]) : float =
        v |> Array.sumBy (fun t -> (t - 2.0) ** 2.0)

    let private rastrigin (v: float[]) : float =
        v |> Array.sumBy (fun t -> 1.0 + t * t - cos (Math.Tau * t))

    let private rosenbrock (v: float[]) : float =
        Array.pairwise v |> Array.sumBy (fun (s, t) -> (t - s * s) ** 2.0 + (s - 1.0) ** 2.0)

    let private griewank (v: float[]) : float =
        1.0 + squares v / 400.0
        - (v |> Array.mapi (fun i t -> cos (t / sqrt (float (i + 1)))) |> Array.reduce (*))

    let private ackley (v: float[]) : float =
        20.0 + Math.E
        - 20.0 * exp (-0.2 * sqrt (squares v / float v.Length))
        - exp (v |> Array.averageBy (fun t -> cos (Math.Tau * t)))

    /// SMD6 leaves the first entries of c alone. The follower ties the others in pairs, and ignores an odd one.
    let private untied (c: float[]) : float[] * float[] = Array.splitAt ((c.Length - 1) / 2) c

    let private tiedPairs (c: float[]) : float =
        squares (fst (untied c))
        + squares (snd (untied c) |> Array.chunkBySize 2 |> Array.map (fun pair -> Array.last pair - pair[0]))

    /// At most 0 where the squared length lies in the first half between two whole numbers.
    let beforeShell (v: float[]) : float = floor (squares v + 0.5) - squares v

    /// At most 0 where an entry is at least the sum of the others' cubes.
    let cubes (v: float[]) (j: int) : float =
        (v |> Array.sumBy (fun t -> t ** 3.0)) - v[j] ** 3.0 - v[j]

    /// SMD9's best d, on finer and finer grids. The follower tops |y|² up to the next shell with c, at the price of c².
    let private betweenShells (low: float, high: float) (b: float) : float =
        let cost (d: float) =
            max 0.0 (beforeShell [| d |]) + (b - log (1.0 + d)) ** 2.0
        let finer (centre: float) (spacing: float) =
            [ for k in -1000 .. 1000 -> Math.Clamp(centre + float k * spacing, low, high) ] |> List.minBy cost
        List.fold finer (Math.Clamp(exp b - 1.0, low, high)) [ 2e-3; 4e-6; 8e-9 ]

    let terms (number: int) : SmdTerms =
        let turn (share: float) =
            Inset - share * Math.PI, share * Math.PI - Inset
        let byTan = {
            UpperInA = squares
            UpperInC = squares
            LowerInA = squares
            LowerInC = squares
            Link = fun b d -> b - tan d
            BestC = 0.0
            BestD = atan
            RangeOfB = wide
            RangeOfD = turn 0.5
        }
        let byLog = {
            byTan with
                UpperInC = squares >> (~-)
                Link = (fun b d -> b - log d)
                BestD = exp
                RangeOfB = -5.0, 1.0
                RangeOfD = Inset, Math.E
        }
        let valley = {
            byTan with
                UpperInC = rosenbrock >> (~-)
                LowerInC = rosenbrock
                BestC = 1.0
                RangeOfD = wide
        }
        let cornered = { byTan with UpperInA = fromTwo; LowerInC = fromTwo; BestC = 1.0 }
        // The link must miss by 1. The leader allows a positive miss alone, which the range of d rules out below b = 0.
        let missed (b: float) = if b >= 0.0 then b - 1.0 else b + 1.0
        let aboveMinusOne = Inset - 1.0, Math.E - 1.0
        match number with
        | 1 -> byTan
        | 2 -> byLog
        | 3 -> {
            byTan with
                LowerInC = rastrigin
                Link = (fun b d -> b * b - tan d)
                BestD = fun b -> atan (b * b)
          }
        | 4 -> {
            byLog with
                LowerInC = rastrigin
                Link = (fun b d -> abs b - log (1.0 + d))
                BestD = (fun b -> exp (abs b) - 1.0)
                RangeOfB = -1.0, 1.0
                RangeOfD = 0.0, Math.E
          }
        | 5 -> { valley with Link = (fun b d -> abs b - d * d); BestD = abs >> sqrt }
        | 6 -> {
            byTan with
                UpperInC = (fun c -> squares (snd (untied c)) - squares (fst (untied c)))
                LowerInC = tiedPairs
                Link = (-)
                BestD = id
                RangeOfD = wide
          }
        | 7 -> { byLog with UpperInA = griewank; LowerInA = Array.sumBy (fun t -> t ** 3.0) }
        | 8 -> {
            valley with
                UpperInA = ackley
                LowerInA = Array.sumBy abs
                Link = (fun b d -> b - d ** 3.0)
                BestD = Math.Cbrt
          }
        | 9 -> {
            byLog with
                Link = (fun b d -> b - log (1.0 + d))
                BestD = betweenShells aboveMinusOne
                RangeOfD = aboveMinusOne
          }
        | 10 -> cornered
        | 11 -> {
            byLog with
                BestD = missed >> exp
                RangeOfB = -1.0, 1.0
                RangeOfD = 1.0 / Math.E, Math.E
          }
        | _ -> { cornered with BestD = missed >> atan; RangeOfB = -1.0, 1.0; RangeOfD = turn 0.25 }

    /// The leader's constraints and the follower's, of x, y and the link's misses. Each holds at 0 or below.
    let constraints (number: int) : (Zbo.Level * (float[] -> float[] -> float[] -> float)) list = [
        if number = 9 then
            Zbo.Level.Upper, fun x _ _ -> beforeShell x
            Zbo.Level.Lower, fun _ y _ -> beforeShell y
        if number = 10 || number = 12 then
            for j in 0..1 do
                Zbo.Level.Upper, fun x _ _ -> cubes x j
                Zbo.Level.Lower, fun _ y _ -> cubes y[..1] j
        if number >= 11 then
            Zbo.Level.Upper, fun _ _ misses -> (if number = 11 then 1.0 else 0.0) - misses[0]
            Zbo.Level.Lower, fun _ _ misses -> 1.0 - squares misses
    ]

/// The test problems SMD1 to SMD12 of Sinha, Malo and Deb (2014). They have no exact gradient here.
[<AbstractClass; Sealed>]
type Smd =
    /// SMD1 to SMD8 with n ≥ 2 variables for the leader and m ≥ n/2 + 2 for the follower. SMD9 to SMD12 have constraints,
    /// and come with n = 2 and m = 3 alone, where the follower's answer is known at every x. The seed draws a start
    /// whose x the constraints allow.
    static member Create(number: int, n: int, m: int, seed: int) : ReadyProblem =
        if number < 1 || number > 12 then
            invalidArg (nameof number) "The problems are numbered from 1 to 12."
        if n < 2 || m < n / 2 + 2 || (number > 8 && (n, m) <> (2, 3)) then
            invalidArg (nameof n) "SMD1 to SMD8 need n ≥ 2 and m ≥ n/2 + 2, and the others n = 2 and m = 3."
        let terms, r, limits = SmdFormulas.terms number, n / 2, SmdFormulas.constraints number
        let misses (x: float[]) (y: float[]) =
            Array.map2 terms.Link x[n - r ..] y[m - r ..]
        let upper (x: float[]) (y: float[]) =
            terms.UpperInA x[.. n - r - 1]
            + (if number = 10 || number = 12 then SmdFormulas.fromTwo else SmdFormulas.squares) x[n - r ..]
            + terms.UpperInC y[.. m - r - 1]
            + (if number = 1 || number = 3 then 1.0 else -1.0) * SmdFormulas.squares (misses x y)
            + (if number = 12 then tan (abs y[m - 1]) else 0.0)
        let lower (x: float[]) (y: float[]) =
            terms.LowerInA x[.. n - r - 1] + terms.LowerInC y[.. m - r - 1] + SmdFormulas.squares (misses x y)
        let respond (x: float[]) =
            let c, d = Array.create (m - r) terms.BestC, Array.map terms.BestD x[n - r ..]
            Array.append (if number = 9 then [| sqrt (max 0.0 (SmdFormulas.beforeShell d)); 0.0 |] else c) d
        // A solver keeps a constraint to a tolerance, and not to the bit.
        let psi (x: float[]) =
            let y = respond x
            if
                limits
                |> List.forall (fun (level, limit) -> level <> Zbo.Level.Upper || limit x y (misses x y) <= 1e-4)
            then
                upper x y
            else
                infinity
        let ranges (size: int) (last: float * float) =
            Array.init size (fun i -> if i < size - r then SmdFormulas.wide else last)
        let draw (own: (float * float)[]) (index: int) =
            let key = Key.ofSeed seed |> Key.child number |> Key.child index
            own |> Array.mapi (fun i (low, high) -> low + (high - low) * Key.uniform (Key.child i key))
        let ofX, ofY, name = ranges n terms.RangeOfB, ranges m terms.RangeOfD, $"SMD{number} {n}x{m}"
        let plain =
            Zbo.BilevelProblem(
                Definition.objective (fun x y _ -> upper x y),
                Definition.objective (fun x y _ -> lower x y),
                Seq.initInfinite (draw ofX) |> Seq.find (psi >> Double.IsFinite),
                draw ofY -1,
                XSet = Zbo.FeasibleSet.Box(Array.map fst ofX, Array.map snd ofX),
                YSet = Zbo.FeasibleSet.Box(Array.map fst ofY, Array.map snd ofY),
                Identity = name
            )
        let limited (problem: Zbo.BilevelProblem) (level: Zbo.Level, limit: float[] -> float[] -> float[] -> float) =
            problem.SubjectTo(
                level,
                Zbo.ConstraintFunction(fun x y ->
                    limit (x.ToArray()) (y.ToArray()) (misses (x.ToArray()) (y.ToArray())))
            )
        let optimum = Array.create n (if number = 10 || number = 12 then 1.0 else 0.0)
        ReadyProblem(name, List.fold limited plain limits, psi, psi optimum, respond)
