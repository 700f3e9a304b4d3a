namespace Zbo.Core

/// The second derivatives that Newton's method for a bilevel problem needs.
type internal LocalModel = {
    /// ∇²_yy g.
    Inner: float[][]
    /// For each entry of x, how it changes ∇_y g.
    Coupling: float[][]
    /// The Hessian in (x, y) of the Lagrangian f − wᵀ∇_y g.
    Joint: float[][]
}

/// How one level is sampled for a model.
type internal Sounding = {
    Scenarios: Draws
    XShare: float
    YShare: float
    /// Pairs of variables are moved both ways, which cancels third derivatives at twice the cost.
    IsTwoSided: bool
}

/// Measuring and reducing local models.
[<RequireQualifiedAccess>]
module internal LocalModel =
    /// The evaluations for one scenario.
    let cost (n: int, m: int) (isQuadratic: bool) : float =
        let joint = float (n + m) * float (n + m + 3) / 2.0
        if isQuadratic then 2.0 * joint - float n * float (n - 1) / 2.0 else 3.0 * joint

    /// How to sample a cost that needs no averaging, near the given value.
    let close (frame: Frame) (level: Level) (value: float) : Sounding =
        let share = 2.0 * Frame.share frame level value Frame.SecondPower
        { Scenarios = Fixed frame.FixedSeed; XShare = share; YShare = share; IsTwoSided = false }

    let axes (frame: Frame) (sounding: Sounding) (indices: int[]) : Axes =
        let share (index: int) =
            if index < frame.XLength.Length then sounding.XShare else sounding.YShare
        {
            Indices = indices
            Radii = indices |> Array.map (fun i -> share i * Frame.length frame i)
        }

    /// One level's Hessian on some variables, or None if the point fails.
    let hessian
        (frame: Frame)
        (anchor: Anchor)
        (sounding: Sounding)
        (indices: int[])
        (isWanted: int -> int -> bool)
        : Ask<float[][] option> =
        ask {
            match! Differences.slopes frame anchor (axes frame sounding indices) Central with
            | None -> return None
            | Some slopes when sounding.IsTwoSided ->
                let! near = Differences.hessian frame anchor indices slopes isWanted
                and! far = Differences.hessian frame anchor indices (Differences.farSide slopes) isWanted
                return Some(Dense.mix 0.5 near 0.5 far)
            | Some slopes -> return! Differences.hessian frame anchor indices slopes isWanted |> Ask.map Some
        }

    /// Measures the model at (x, y) with the adjoint w. A quadratic follower has no third derivatives to measure.
    let measure
        (frame: Frame)
        (upper: Sounding, lower: Sounding)
        (isQuadratic: bool, chordShare: float)
        (x: float[], y: float[], w: float[])
        : Ask<LocalModel option> =
        let n = x.Length
        let jointOf (level: Level) (sounding: Sounding) (at: float[]) (isWanted: int -> int -> bool) =
            hessian frame (Stencil.anchor level sounding.Scenarios x at) sounding (Frame.allIndices frame) isWanted
        let assemble (g: float[][]) (joint: float[][]) = {
            Inner = g[n..] |> Array.map (fun row -> row[n..])
            Coupling = g[.. n - 1] |> Array.map (fun row -> row[n..])
            Joint = joint
        }
        let every (_: int) (_: int) = true
        if isQuadratic || Vec.largest w = 0.0 then
            Ask.both (jointOf Lower lower y (fun i j -> max i j >= n)) (jointOf Upper upper y every)
            |> Ask.map (fun (g, f) -> Option.map2 assemble g f)
        else
            let behind, ahead, t = Differences.chord frame true (chordShare, chordShare) y w
            let lagrangian (behind: float[][]) (ahead: float[][]) (f: float[][]) =
                assemble (Dense.mix 0.5 behind 0.5 ahead) (Dense.mix 1.0 f (-1.0 / t) (Dense.mix 1.0 ahead -1.0 behind))
            Ask.all [| jointOf Lower lower behind every; jointOf Lower lower ahead every; jointOf Upper upper y every |]
            |> Ask.map (fun found -> Option.map3 lagrangian found[0] found[1] found[2])

    /// The follower's Hessian made positive definite.
    let positiveInner (frame: Frame) (error: float[][] option) (inner: float[][]) : float[][] =
        Dense.positive (frame.YLength |> Array.map (fun l -> 1e-9 * frame.LowerTexture.Swing / (l * l))) error inner

    /// The leader's Hessian made positive definite.
    let positiveOuter (frame: Frame) (error: float[][] option) (outer: float[][]) : float[][] =
        Dense.positive (frame.XLength |> Array.map (fun l -> 1e-10 * frame.UpperTexture.Swing / (l * l))) error outer

    /// For each entry of x, how the follower's answer moves with it, given a solver for the follower's Hessian.
    let response (solve: float[] -> float[]) (coupling: float[][]) : float[][] =
        coupling |> Array.map (solve >> Vec.scale -1.0)

    /// The derivative in x of a function whose gradient in (x, y) is given, when y follows x.
    let reduce (response: float[][]) (gradient: float[]) : float[] =
        Vec.add gradient[.. response.Length - 1] (Dense.times response gradient[response.Length ..])

    /// The Hessian of ψ.
    let outer (response: float[][]) (joint: float[][]) : float[][] =
        joint |> Array.map (reduce response) |> Array.transpose |> Array.map (reduce response)

    /// What is wrong with a follower whose Hessian is `inner`, if curvature below `blur` swings cannot be seen.
    let diagnose (frame: Frame) (free: bool[]) (blur: float) (inner: float[][]) : Warning list =
        let values, _ = Dense.eigen (Dense.block (Dense.indicesOf free) (Dense.scaled frame.YLength inner))
        match Array.tryHead values |> Option.map (fun least -> least / frame.LowerTexture.Swing) with
        | Some least when least < -blur -> [ Warning.FollowerNotConvex ]
        | Some least when least <= blur -> [ Warning.FollowerFlat ]
        | _ -> []
