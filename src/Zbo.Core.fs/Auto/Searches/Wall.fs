namespace Zbo.Core

/// The edge of a region where the black box fails, as a plane: x is allowed while normal·x ≤ level.
type internal Wall = { Normal: float[]; Level: float }

/// Finding a wall of failures, and stepping along it.
[<RequireQualifiedAccess>]
module internal Wall =
    /// Each halves the doubt in where the wall meets an axis.
    [<Literal>]
    let private Bisections = 10

    /// The plane through the points at which the black box begins to fail along each axis, within twice a step that
    /// failed, and first on its side. The step is in lengths. None if no axis meets a wall.
    let locate (worksAt: float[] -> Ask<bool>) (basePoint: BasePoint) (step: float[]) : Ask<Wall option> =
        let x, box, extent = fst basePoint.Centre, basePoint.Limits.OfX, Vec.largest step
        let distance =
            Array.map2 (fun length by -> System.Math.CopySign(2.0 * extent * length, by)) (fst basePoint.Sizes) step
        let works (i: int) (by: float) =
            worksAt (Box.advance box x (Move.toStep x.Length (Move.along i by)))
        let rec bisect (i: int) (left: int) (good: float) (bad: float) =
            if left = 0 then
                Done(1.0 / (if good = 0.0 then bad / 2.0 else good))
            else
                let middle = (good + bad) / 2.0
                works i middle
                |> Ask.bind (fun isFine ->
                    if isFine then bisect i (left - 1) middle bad else bisect i (left - 1) good middle)
        // Two failures, since one may be a stray.
        let side (i: int) (by: float) =
            Ask.both (works i by) (works i (0.93 * by))
            |> Ask.bind (fun (far, near) -> if far || near then Done 0.0 else bisect i Bisections 0.0 by)
        let entry (i: int) (by: float) =
            side i by |> Ask.bind (fun found -> if found = 0.0 then side i -by else Done found)
        Ask.all (Array.mapi entry distance)
        |> Ask.map (fun normal ->
            if Vec.largest normal = 0.0 then
                None
            else
                Some { Normal = normal; Level = Vec.dot normal x + 1.0 })

    /// Whether both costs can be evaluated at a pair.
    let isClear (seed: int) (x: float[]) (y: float[]) : Ask<bool> =
        Attempt.both (Surface.value Upper [| seed |] x y) (Surface.value Lower [| seed |] x y)
        |> Ask.map Option.isSome

    /// How far a step may raise normal·x. That is most of the way, since probes need room and the wall may be curved.
    let room (wall: Wall) (x: float[]) : float =
        0.9 * max 0.0 (wall.Level - Vec.dot wall.Normal x)

    /// The best step that stays behind the wall, by bisection on the wall's multiplier.
    let stepBehind (wall: Wall) (x: float[]) (propose: float[] -> Proposal) (gradient: float[]) : Proposal =
        let pushed (multiplier: float) =
            let found = propose (Vec.addScaled gradient multiplier wall.Normal)
            { found with Gain = found.Gain + multiplier * Vec.dot wall.Normal found.Step }
        let crosses (multiplier: float) =
            Vec.dot wall.Normal (pushed multiplier).Step > room wall x
        let rec bisect (left: int) (low: float) (high: float) =
            if left = 0 then high
            elif crosses ((low + high) / 2.0) then bisect (left - 1) ((low + high) / 2.0) high
            else bisect (left - 1) low ((low + high) / 2.0)
        let enough =
            Seq.init 40 (fun k -> Vec.norm gradient / Vec.norm wall.Normal * 4.0 ** float k)
            |> Seq.tryFind (crosses >> not)
        match enough with
        | Some high when crosses 0.0 -> pushed (bisect 40 0.0 high)
        | _ -> propose gradient
