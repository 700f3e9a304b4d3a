namespace Zbo.Core

/// A local model averaged over some scenarios.
type internal Half = { Local: LocalModel; Scenarios: float; Place: float[] }

/// What Newton's steps use of the models, with one set of free follower variables.
type internal Reduced = {
    InnerHessian: float[][]
    SolveInner: float[] -> float[]
    Following: float[][]
    OuterHessian: float[][]
    JointHessian: float[][]
    /// The Hessians as measured, each with a sample of its error if there are two halves.
    RawInner: float[][] * float[][] option
    RawOuter: float[][] * float[][] option
}

/// A noisy local model kept as two independent halves. Their mean is the model, and their difference shows its error.
[<RequireQualifiedAccess>]
module internal ModelPair =
    /// A half counts for less the further from x it was measured.
    let private weight (frame: Frame) (x: float[]) (half: Half) : float =
        half.Scenarios
        / (1.0 + (Frame.extent frame.XLength (Vec.subtract x half.Place) / 0.3) ** 2.0) ** 2.0

    let private mix (a: float) (first: LocalModel) (b: float) (second: LocalModel) : LocalModel = {
        Inner = Dense.mix a first.Inner b second.Inner
        Coupling = Dense.mix a first.Coupling b second.Coupling
        Joint = Dense.mix a first.Joint b second.Joint
    }

    /// Adds a new measurement to the weaker half, or with `replace` puts it in the place of the older.
    let feed (frame: Frame) (replace: bool) (fresh: Half) (halves: Half list) : Half list =
        match List.sortBy (weight frame fresh.Place) halves with
        | _ when replace -> fresh :: List.truncate 1 halves
        | [ weaker; stronger ] ->
            let kept = 0.8 * weight frame fresh.Place weaker
            let total = kept + fresh.Scenarios
            [
                {
                    fresh with
                        Local = mix (kept / total) weaker.Local (fresh.Scenarios / total) fresh.Local
                        Scenarios = total
                }
                stronger
            ]
        | fewer -> fresh :: fewer

    /// The mean of what is derived from the halves, and a sample of that mean's error.
    let private pooled
        (frame: Frame)
        (x: float[])
        (halves: Half list)
        (derive: LocalModel -> float[][])
        : float[][] * float[][] option =
        match halves with
        | [ first; second ] ->
            let a, b = weight frame x first, weight frame x second
            let share, p, q = a / (a + b), derive first.Local, derive second.Local
            let error = sqrt (max 0.04 (share * (1.0 - share)))
            Dense.mix share p (1.0 - share) q, Some(Dense.mix error p -error q)
        | _ -> derive halves.Head.Local, None

    /// The follower's Hessian, positive definite.
    let inner (frame: Frame) (x: float[]) (halves: Half list) : float[][] =
        let mean, error = pooled frame x halves _.Inner
        LocalModel.positiveInner frame error mean

    let reduce (frame: Frame) (x: float[]) (free: bool[]) (halves: Half list) : Reduced =
        let innerHessian = inner frame x halves
        let solve = Dense.solver free innerHessian
        let following = LocalModel.response solve (fst (pooled frame x halves _.Coupling))
        let outer, error = pooled frame x halves (fun model -> LocalModel.outer following model.Joint)
        {
            InnerHessian = innerHessian
            SolveInner = solve
            Following = following
            OuterHessian = LocalModel.positiveOuter frame error outer
            JointHessian = fst (pooled frame x halves _.Joint)
            RawInner = pooled frame x halves _.Inner
            RawOuter = outer, error
        }

    /// The error of a Hessian relative to itself: the root mean square over the free directions, and about the worst.
    let relativeError (free: bool[]) (hessian: float[][]) (error: float[][] option) : float * float =
        match error with
        | None -> infinity, infinity
        | Some error ->
            let indices, solve = Dense.indicesOf free, Dense.solver free hessian
            let ratio = indices |> Array.map (fun i -> Dense.pick indices (solve error[i]))
            let square (matrix: float[][]) =
                Array.map (Dense.times (Array.transpose matrix)) matrix
            let trace (matrix: float[][]) = abs (Array.sum (Dense.diagonal matrix))
            let second = square ratio
            sqrt (trace second / float (max 1 indices.Length)), trace (square (square second)) ** 0.125

    /// Measures one more half at (x, y), from `count` scenarios.
    let measure
        (frame: Frame)
        (reach: Reach)
        (x: float[], y: float[], w: float[])
        (count: int)
        (key: Key)
        : Ask<Half option> =
        let sounding (index: int) (level: Level) =
            let draws = Drawn(Key.child index key, (if Sampling.isRepeatable frame level then 1 else count))
            Reach.forHessian frame reach level draws
        let upper, lower = sounding 0 Upper, sounding 1 Lower
        let shares = if Reach.isWide frame Lower then 2.0 * lower.XShare, 3.0 * lower.YShare else 0.1, 0.1
        ask {
            let! verdicts =
                Ask.all [|
                    for k in 2..3 -> Calibration.isQuadratic frame lower.Scenarios (x, y) shares (Key.child k key)
                |]
            let isQuadratic = Array.forall id verdicts
            let! model =
                LocalModel.measure
                    frame
                    (upper, lower)
                    (isQuadratic, max lower.YShare (Reach.share frame reach (Lower, InY) Frame.SecondPower))
                    (x, y, w)
            return model |> Option.map (fun local -> { Local = local; Scenarios = float count; Place = x })
        }
