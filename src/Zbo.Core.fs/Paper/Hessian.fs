namespace Zbo.Core

/// The parameters of Algorithm 2.
[<NoEquality; NoComparison>]
type HessianSettings = {
    Loops: Loops
    /// Algorithm 1's step, γ.
    InverseStep: Schedule<float>
    /// Algorithm 1's length, T.
    InverseIterations: Schedule<int>
    /// The radii for F in x and in y, η₁ and μ₁.
    UpperRadii: float * float
    /// The radii for G in x and in y, η₂ and μ₂.
    LowerRadii: float * float
}

/// What Algorithm 2 carries between outer iterations.
type Adjoined = {
    /// y.
    Response: float[]
    /// Algorithm 1's output, z.
    Adjoint: float[]
}

/// Algorithm 2, the Hessian method: the implicit hypergradient from second differences.
[<RequireQualifiedAccess>]
module Hessian =
    /// A starting point for a search; the steps must suit the problem.
    let defaults: HessianSettings = {
        Loops = DoubleLoop.defaults
        InverseStep = Schedule.constant 1e-4
        InverseIterations = Schedule.constant 256
        UpperRadii = 1e-5, 1e-5
        LowerRadii = 1e-4, 1e-4
    }

    /// The paper's baseline, ZDSBAF: a batch of one and a short inner loop, and so a short outer step.
    let zdsbaf: HessianSettings =
        let loops = {
            defaults.Loops with
                BatchSize = Schedule.constant 1
                OuterStep = Schedule.constant 1e-3
        }
        { defaults with Loops = loops }

    /// Changes the parameters of the loops, for schedules.
    let loops (change: Loops -> Loops) (settings: HessianSettings) : HessianSettings = {
        settings with
            Loops = change settings.Loops
    }

    /// Sets a constant step in x, α.
    let outerStep (value: float) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with OuterStep = Schedule.constant value }) settings

    /// Sets a constant step in y, β.
    let innerStep (value: float) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with InnerStep = Schedule.constant value }) settings

    /// Sets the steps in y for each step in x, t.
    let innerIterations (value: int) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with InnerIterations = Schedule.constant value }) settings

    /// Sets the directions in each estimate of the hypergradient, s.
    let batchSize (value: int) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with BatchSize = Schedule.constant value }) settings

    /// Sets the number of steps in x, N.
    let iterations (value: int) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with Iterations = Some value }) settings

    /// Sets which iterate is the answer.
    let output (value: Output) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with Output = value }) settings

    /// Sets a constant step of Algorithm 1, γ.
    let inverseStep (value: float) (settings: HessianSettings) : HessianSettings = {
        settings with
            InverseStep = Schedule.constant value
    }

    /// Sets the length of Algorithm 1, T.
    let inverseIterations (value: int) (settings: HessianSettings) : HessianSettings = {
        settings with
            InverseIterations = Schedule.constant value
    }

    /// Sets the radii of a level's probes in x and in y.
    let radii (level: Level) (inX: float) (inY: float) (settings: HessianSettings) : HessianSettings =
        Level.requireCost "A radius" level
        if level.IsUpper then
            { settings with UpperRadii = inX, inY }
        else
            { settings with LowerRadii = inX, inY }

    /// The inner loop at x: `count` gradient steps on G of the given size. None if the black box kept failing.
    let innerLoop
        (settings: HessianSettings)
        (problem: Problem)
        (x: float[])
        (step: float, count: int)
        (key: Key)
        (start: float[])
        : Ask<float[] option> =
        Schedule.positive (nameof step) step |> ignore
        Schedule.count (nameof count) count |> ignore
        Schedule.positive "LowerRadiusY" (snd settings.LowerRadii) |> ignore
        let spread = Spread.uniform problem.YBox start.Length (snd settings.LowerRadii)
        let move (t: int) (y: float[]) =
            let sample = Key.child t key
            let v = Gaussian.direction y.Length (Key.child 1 sample)
            let struct (y0, y1) = Spread.pair spread y v
            let point = { Level = Lower; X = x; Y = y0; Seed = Probes.seed Lower sample }
            let advance (q: float[]) =
                Problem.clampY problem (Vec.addWeighted y (-step * (q[1] - q[0])) spread.Inverse v)
            struct ([| point; { point with Y = y1 } |], advance)
        DoubleLoop.descend count move start

    /// A variable that sits on its bound does not respond to x, so it takes no part in the adjoint. The inner loop's
    /// noise keeps lifting it off the bound, so the test is whether descent along that variable alone ends there.
    let private pinned
        (settings: HessianSettings)
        (problem: Problem)
        (x: float[])
        (y: float[])
        (samples: int)
        (key: Key)
        : Ask<bool[]> =
        match problem.YBox with
        | None -> Done(Array.create y.Length false)
        | Some box ->
            let radius = snd settings.LowerRadii
            let seeds = Key.seeds (if problem.LowerNoise.IsExact then 1 else max 1 (samples / y.Length)) key
            let endsOnBound (j: int) =
                let halfWidth = min radius ((box.Max[j] - box.Min[j]) / 2.0)
                let centre = min (box.Max[j] - halfWidth) (max (box.Min[j] + halfWidth) y[j])
                let at (sign: float) =
                    y |> Array.updateAt j (centre + sign * halfWidth) |> Box.clamp box
                let read (i: int) = { Level = Lower; X = x; Y = at (float (i % 3 - 1)); Seed = seeds[i / 3] }
                let isBounded = box.Min[j] > -infinity || box.Max[j] < infinity
                ask {
                    let! q =
                        Ask.values {
                            Count = (if isBounded then 3 * seeds.Length else 0)
                            Uppers = 0
                            Reader = fun () -> read
                        }
                    let mean (difference: float[] -> float) =
                        Probes.meanOfFinite (q |> Array.chunkBySize 3 |> Array.map difference)
                    let slope, curvature = mean (fun q -> (q[2] - q[0]) / 2.0), mean (fun q -> q[2] + q[0] - 2.0 * q[1])
                    let best = centre - halfWidth * slope / abs curvature
                    return halfWidth = 0.0 || best <= box.Min[j] || best >= box.Max[j]
                }
            Ask.all (Array.init y.Length endsOnBound)

    /// A narrow box cuts the radius in x. The cross estimate's variance grows as (μ/η)², so μ is cut with it.
    let private fitted (problem: Problem) (eta: float, mu: float) : float * float =
        let radii = (Spread.uniform (Region.box problem.XRegion) problem.StartX.Length eta).Radii
        eta,
        mu
        * max
            0.01
            (radii
             |> Array.fold (fun least radius -> if radius > 0.0 then min least (radius / eta) else least) 1.0)

    let private outerPass
        (settings: HessianSettings)
        (problem: Problem)
        (key: Key)
        (k: int)
        (x: float[])
        (carried: Adjoined)
        : Ask<Pass<Adjoined> option> =
        let y, samples = carried.Response, DoubleLoop.batchSize settings.Loops k
        let inverse =
            Schedule.positive "InverseStep" (settings.InverseStep k),
            Schedule.count "InverseIterations" (settings.InverseIterations k)
        ask {
            let! held = pinned settings problem x y samples (Key.child 4 key)
            let unlessHeld (values: float[]) =
                Array.map2 (fun isHeld value -> if isHeld then 0.0 else value) held values
            let site (level: Level) (eta: float, mu: float) = {
                Site.within problem level eta mu x y with
                    AlongY = Spread.ofRadii problem.YBox (unlessHeld (Array.create y.Length mu))
            }
            let upper, lower = site Upper settings.UpperRadii, site Lower (fitted problem settings.LowerRadii)
            let! adjoint = InverseHessian.solve upper lower inverse (Key.child 1 key) (unlessHeld carried.Adjoint)
            let! probes, rises, value =
                Estimators.firstDifferences { upper with AlongY = Spread.still upper.AlongY } samples (Key.child 2 key)
            and! cross = Estimators.hessianXYTimes lower adjoint samples (Key.child 3 key)
            let direction = Vec.subtract (Probes.average probes 0 rises) cross.Mean
            let found = {
                Carried = { carried with Adjoint = adjoint }
                Follower = y
                Value = value
                Direction = direction
            }
            return if cross.Samples > 0 && Probes.survivors rises > 0 then Some found else None
        }

    /// The follower at the problem's start, with an adjoint of 0.
    let start (problem: Problem) : Adjoined = { Response = problem.StartY; Adjoint = Vec.zeros problem.StartY.Length }

    /// The kth pass at x, as `DoubleLoop.create` takes it: the inner loop, Algorithm 1 and the outer batch.
    let pass
        (settings: HessianSettings)
        (problem: Problem)
        (key: Key)
        (k: int)
        (x: float[])
        (carried: Adjoined)
        : Ask<Pass<Adjoined> option> =
        let steps = DoubleLoop.innerStep settings.Loops k, DoubleLoop.innerIterations settings.Loops k
        ask {
            match! innerLoop settings problem x steps (Key.child 0 key) carried.Response with
            | None -> return None
            | Some y -> return! outerPass settings problem key k x { carried with Response = y }
        }

    /// The method.
    let create (settings: HessianSettings) (problem: Problem) (key: Key) : Method<LoopState<Adjoined>> =
        let parameters =
            [
                "InverseStep", settings.InverseStep 0
                "InverseIterations", float (settings.InverseIterations 0)
                "UpperRadiusX", fst settings.UpperRadii
                "UpperRadiusY", snd settings.UpperRadii
                "LowerRadiusX", fst settings.LowerRadii
                "LowerRadiusY", snd settings.LowerRadii
            ]
            |> List.map (fun (name, value) -> name, Schedule.positive name value)
        DoubleLoop.create ("hessian", parameters) settings.Loops (start problem) (pass settings problem) problem key
