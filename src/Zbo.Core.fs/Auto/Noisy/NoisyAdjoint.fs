namespace Zbo.Core

/// The adjoint w, with the sampled gradient of wᵀ∇_y g.
type internal SampledAdjoint = { Solution: float[]; Product: Sampled; Corrections: int }

/// The adjoint under noise. A model's Hessian may be stale or smoothed, so its solution is only a first guess.
[<RequireQualifiedAccess>]
module internal NoisyAdjoint =
    let private plus (sum: Sampled) (factor: float) (term: Sampled) : Sampled = {
        sum with
            Average = Vec.addScaled sum.Average factor term.Average
            Departures = Array.append sum.Departures (Array.map (Vec.scale factor) term.Departures)
    }

    /// Solves H·w = right on the free variables, from the last round's w and H·w. The product is linear in w, so
    /// each correction's own product is added to it, until the residual is small or could be noise.
    let solve
        (frame: Frame)
        (reach: Reach)
        (hessian: float[][])
        (x: float[], y: float[], free: bool[])
        (right: float[])
        (earlier: (float[] * float[]) option)
        (count: int)
        (key: Key)
        : Ask<SampledAdjoint option> =
        let n, indices = x.Length, Dense.indicesOf free
        let onFree (v: float[]) =
            Dense.scatter y.Length indices (Dense.pick indices v)
        let learn (direction: float[]) (product: Sampled) (model: Curvature) =
            let predicted = Curvature.times model direction
            Curvature.update direction (Vec.add predicted (onFree (Vec.subtract product.Average[n..] predicted))) model
        let rec improve (model: Curvature) (latest: float[] * Sampled) (found: SampledAdjoint) =
            let solve, residual =
                Curvature.solver free model, onFree (Vec.subtract right found.Product.Average[n..])
            let noise =
                Shrinkage.variance solve (found.Product.Departures |> Array.map (fun departure -> departure[n..]))
            let allowed =
                max (Shrinkage.allowance indices.Length * noise) (0.02 * abs (Vec.dot found.Solution right))
            if found.Corrections = 4 || not (Vec.dot residual (solve residual) > allowed) then
                Done found
            else
                let learnt = learn (fst latest) (snd latest) model
                let direction = Curvature.solver free learnt residual
                ask {
                    match!
                        Sampling.coupling
                            frame
                            reach
                            (x, y, direction)
                            (max 2 (count / 2))
                            (Key.child (found.Corrections + 1) key)
                    with
                    | Some product when Vec.dot direction product.Average[n..] > 0.0 ->
                        let step = min 5.0 (Vec.dot direction residual / Vec.dot direction product.Average[n..])
                        let better = {
                            Solution = Vec.addScaled found.Solution step direction
                            Product = plus found.Product step product
                            Corrections = found.Corrections + 1
                        }
                        return! improve learnt (direction, product) better
                    | _ -> return found
                }
        let solve = Dense.solver free hessian
        let guess =
            earlier
            |> Option.fold (fun _ (w, bent) -> Vec.add (onFree w) (solve (Vec.subtract right bent))) (solve right)
        ask {
            match! Sampling.coupling frame reach (x, y, guess) count (Key.child 0 key) with
            | Some product ->
                return!
                    improve (Full hessian) (guess, product) { Solution = guess; Product = product; Corrections = 0 }
                    |> Ask.map Some
            | None -> return None
        }
